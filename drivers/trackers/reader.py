"""The child process that reads a tracker, and passes on poses in our frames."""

import faulthandler
import math
import os
import time
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from drivers.process import Parent
from drivers.settings import Body, TrackerSettings, axes_matrix
from drivers.trackers.sources import LIBRARIES, Frame
from flight.priority import favour_process
from flight.records import POSE, Rows

FIRST_FRAME = 3.0  # s; the process then exits, and the loop's end starts another
NEXT_FRAME = 1.5  # s
SURVEY_EVERY = 0.25  # s
CLOCK_DRIFT = 1e-3  # s a second by which the tracker's frame clock may run slow


class Converter:
    def __init__(self, tracker: TrackerSettings, bodies: Sequence[Body]) -> None:
        self._names, self._origin = [body.name for body in bodies], np.array(tracker.origin)
        self._axes = axes_matrix(tracker.axes)
        self._offsets = np.array([body.offset for body in bodies])
        self._yaws = Rotation.from_rotvec([(0, 0, body.yaw) for body in bodies])
        self._raw = np.zeros((len(bodies), 7))

    def poses(self, frame: Frame, stamp: float) -> Rows:
        """A repeated pose stays exactly the same, so that the estimator can tell."""
        poses: Rows = np.zeros(len(self._names), POSE)
        for index, name in enumerate(self._names):
            position, quaternion = frame.bodies.get(name, ((0, 0, 0), (0, 0, 0, 0)))
            # Some servers report a hidden body at the origin, with or without a rotation.
            seen = (
                any(position)
                and math.isfinite(sum(position))
                and abs(math.hypot(*quaternion) - 1) < 0.01
            )
            self._raw[index] = (*position, *quaternion) if seen else (0, 0, 0, 0, 0, 0, 1)
            poses["seen"][index] = seen
        # The tracker's axes name both the world's and each body's, so only the vector part turns.
        turned = np.column_stack([self._raw[:, 3:6] @ self._axes.T, self._raw[:, 6]])
        attitude = Rotation.from_quat(turned) * self._yaws
        poses["position"] = (
            self._raw[:, :3] @ self._axes.T + self._origin + attitude.apply(self._offsets)
        )
        poses["attitude"], poses["stamp"] = attitude.as_quat(), stamp
        return poses


class FrameClock:
    """When each frame was captured. Frame numbers, if there are any, show time spent in queues."""

    def __init__(self, usual_latency: float) -> None:
        self._usual_latency = usual_latency
        self._last: tuple[int, float] | None = None  # number and stamp

    def stamp(self, frame: Frame, arrival: float) -> float:
        stamp = arrival - (self._usual_latency if frame.latency is None else frame.latency)
        if frame.number is not None and frame.rate:
            if self._last and frame.number > self._last[0]:  # numbers restart with the server
                since = (frame.number - self._last[0]) / frame.rate
                stamp = min(stamp, self._last[1] + since * (1 + CLOCK_DRIFT))
            self._last = (frame.number, stamp)
        return stamp


def _read(parent: Parent) -> None:
    config = parent.config
    tracker = TrackerSettings(**config["tracker"])
    converter = Converter(tracker, [Body(**body) for body in config["bodies"]])
    clock, surveyed_at = FrameClock(tracker.latency), 0.0
    source = LIBRARIES[config["library"]].frames
    # This timer runs in C, so it fires even while a library holds Python's lock.
    faulthandler.dump_traceback_later(FIRST_FRAME, exit=True)
    for frame in source(tracker):
        arrival = time.perf_counter()
        stamp = clock.stamp(frame, arrival)
        parent.send(converter.poses(frame, stamp).tobytes())
        if arrival - surveyed_at > SURVEY_EVERY:
            surveyed_at = arrival
            faulthandler.dump_traceback_later(NEXT_FRAME, exit=True)
            measured = None if frame.latency is None else arrival - stamp
            parent.tell(visible=list(frame.bodies), hidden=list(frame.hidden), latency=measured)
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
