"""The child process that reads a tracker, and passes on poses in our frames."""

import faulthandler
import importlib
import math
import os
import struct
import time
from collections.abc import Sequence

import numpy as np

from drivers.process import Parent
from drivers.trackers.frame import Frame
from drivers.trackers.settings import Body, TrackerSettings, axes_matrix
from drivers.trackers.sources import LIBRARIES
from flight.priority import favour_process
from flight.records import POSE, Array, Rows

FIRST_FRAME = 3.0  # s; the process then exits, and the loop's end starts another
NEXT_FRAME = 1.5  # s
SURVEY_EVERY = 0.25  # s
CLOCK_DRIFT = 1e-3  # s a second by which the tracker's frame clock may run slow
MOST_MARKERS = 500  # in a frame, since the loop has to match them
# A datagram has a stamp and whether it continues a frame, then a pose for each body, then markers.
HEADER = struct.Struct("d?7x")


class Converter:
    """In plain numbers, since SciPy would add a second to each start, and be slower too."""

    def __init__(self, tracker: TrackerSettings, bodies: Sequence[Body]) -> None:
        self._bodies, self._origin = bodies, tracker.origin
        self._scale, self._matrix = tracker.scale, axes_matrix(tracker.axes)
        matrix = self._matrix.tolist()
        self._axes = [(row.index(sum(row)), sum(row)) for row in matrix]  # its place and sign

    def poses(self, frame: Frame, stamp: float) -> Rows:
        """A repeated pose stays exactly the same, so that the estimator can tell."""
        rows = []
        for body in self._bodies:
            position, quaternion = frame.bodies.get(body.name, ((0, 0, 0), (0, 0, 0, 0)))
            # Some servers report a hidden body at the origin, with or without a rotation.
            seen = (
                not body.single
                and any(position)
                and math.isfinite(sum(position))
                and abs(math.hypot(*quaternion) - 1) < 0.01
            )
            raw = (position, quaternion) if seen else ((0, 0, 0), (0, 0, 0, 1))
            rows.append((stamp, *self._converted(body, *raw), seen))
        return np.array(rows, POSE)

    def markers(self, frame: Frame) -> Array:
        points = np.array(frame.markers[:MOST_MARKERS], float).reshape(-1, 3)
        points = points[np.isfinite(points).all(axis=1)]
        return np.asarray(self._scale * points @ self._matrix.T + self._origin)

    def _converted(
        self, body: Body, position: Sequence[float], quaternion: Sequence[float]
    ) -> tuple[list[float], tuple[float, ...]]:
        # The tracker's axes name both the world's and each body's, so only the vector part turns.
        size = math.hypot(*quaternion)
        x, y, z = (sign * quaternion[place] / size for place, sign in self._axes)
        w, sine, cosine = quaternion[3] / size, math.sin(body.yaw / 2), math.cos(body.yaw / 2)
        x, y = x * cosine + y * sine, y * cosine - x * sine
        z, w = z * cosine + w * sine, w * cosine - z * sine
        once = _cross((x, y, z), body.offset)
        twice = _cross((x, y, z), once)
        centre = [
            sign * self._scale * position[place]
            + self._origin[axis]
            + body.offset[axis]
            + 2 * (w * once[axis] + twice[axis])
            for axis, (place, sign) in enumerate(self._axes)
        ]
        return centre, (x, y, z, w)


def _cross(a: Sequence[float], b: Sequence[float]) -> tuple[float, float, float]:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


class FrameClock:
    """When each frame was captured. The tracker's clock, if it is given, shows time in queues."""

    def __init__(self, usual_latency: float) -> None:
        self._usual_latency = usual_latency
        self._last: tuple[float, float] | None = None  # the tracker's time, and the stamp

    def stamp(self, frame: Frame, arrival: float) -> float:
        stamp = arrival - (self._usual_latency if frame.latency is None else frame.latency)
        if frame.time is not None:
            if self._last and (since := frame.time - self._last[0]) > 0:  # or it has restarted
                stamp = min(stamp, self._last[1] + since * (1 + CLOCK_DRIFT))
            self._last = (frame.time, stamp)
        return stamp


def _read(parent: Parent) -> None:
    config = parent.config
    tracker = TrackerSettings(**config["tracker"])
    bodies = [Body(**body) for body in config["bodies"]]
    converter, markers = Converter(tracker, bodies), any(body.single for body in bodies)
    visible: set[str] = set()
    clock, surveyed_at = FrameClock(tracker.latency), 0.0
    library = LIBRARIES[config["library"]]
    importlib.import_module(library.module)  # a slow disk is not a silent tracker
    # This timer runs in C, so it fires even while a library holds Python's lock.
    faulthandler.dump_traceback_later(FIRST_FRAME, exit=True)
    for frame in library.frames(tracker, markers):
        arrival = time.perf_counter()
        stamp = clock.stamp(frame, arrival)
        data = HEADER.pack(stamp, frame.continues) + converter.poses(frame, stamp).tobytes()
        parent.send(data + converter.markers(frame).tobytes() if markers else data)
        visible.update(frame.bodies)
        if arrival - surveyed_at > SURVEY_EVERY:
            surveyed_at = arrival
            faulthandler.dump_traceback_later(NEXT_FRAME, exit=True)
            measured = None if frame.latency is None else arrival - stamp
            parent.tell(visible=list(visible), hidden=list(frame.hidden), latency=measured)
            visible.clear()
        if parent.gone.is_set():
            return


def main() -> None:
    favour_process()
    parent = Parent()
    try:
        _read(parent)
    except Exception as error:
        parent.tell(error=str(error) or type(error).__name__)
    os._exit(0)


if __name__ == "__main__":
    main()
