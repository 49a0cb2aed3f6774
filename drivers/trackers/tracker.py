"""The loop's end of a tracker."""

import threading
from collections.abc import Sequence

import numpy as np

from drivers.process import Child, Message
from drivers.trackers.reader import HEADER
from drivers.trackers.settings import Body, TrackerSettings
from drivers.trackers.single_markers import SingleMarkers
from drivers.trackers.sources import choose_library
from flight.clock import WallClock
from flight.records import POSE, Mask, Rows

RESTART_EVERY = 0.2  # s
MISSING_AFTER = 200  # frames without a body


class MocapTracker:
    """Reads motion capture through a child process, and starts another whenever that one ends."""

    def __init__(self, tracker: TrackerSettings, bodies: Sequence[Body], clock: WallClock) -> None:
        single = any(body.single for body in bodies)
        self.library = choose_library(tracker, single)
        self.markers = SingleMarkers(bodies, tracker.position_noise) if single else None
        self._config = {
            "tracker": tracker.model_dump(),
            "bodies": [body.model_dump() for body in bodies],
            "library": self.library,
        }
        self._clock = clock
        self.newest: Rows = np.zeros(len(bodies), POSE)
        self._stamps = np.zeros(len(bodies))
        self.frames = 0
        self.sightings = np.zeros(len(bodies), int)
        self._unseen_for = np.zeros(len(bodies), int)  # frames
        self.silent = False  # a reader has given up, and no frame has come since
        self.visible: set[str] = set()
        self.hidden: set[str] = set()
        self.latency: float | None = None  # s, if the library reports it
        self.error = ""
        self._closing = threading.Event()
        self.child = self._start()
        self._keeper = threading.Thread(target=self._keep_running, daemon=True)
        self._keeper.start()

    def poses(self, now: float) -> Rows:
        for data in self.child.drain():
            stamp, continues = HEADER.unpack_from(data)
            frame: Rows = np.frombuffer(data, POSE, len(self.newest), HEADER.size)
            if self.markers:
                points = np.frombuffer(data, offset=HEADER.size + frame.nbytes).reshape(-1, 3)
                frame = self.markers.complete(frame, points, stamp, self._clock.origin)
            seen = frame["seen"]
            np.copyto(self.newest, frame, where=seen)
            np.copyto(self._stamps, frame["stamp"], where=seen)
            self.frames += not continues
            self.sightings += seen
            self._unseen_for, self.silent = (self._unseen_for + (not continues)) * ~seen, False
        self.newest["stamp"] = self._stamps - self._clock.origin
        return self.newest

    def missing(self) -> Mask:
        """The bodies of which no pose is to be expected. A slow computer does not make one so."""
        return (self._unseen_for >= MISSING_AFTER) | self.silent

    def close(self) -> None:
        self._closing.set()
        self._keeper.join()
        self.child.kill()

    def _start(self) -> Child:
        return Child("drivers.trackers.reader", self._config, self._hear)

    def _keep_running(self) -> None:
        while not self._closing.wait(RESTART_EVERY):
            if self.child.ended:
                ended, self.child = self.child, self._start()
                self.silent = True
                ended.kill()

    def _hear(self, message: Message) -> None:
        if "error" in message:
            self.error = message["error"]
        else:
            self.visible = self.visible | set(message["visible"])
            self.hidden, self.latency = set(message["hidden"]), message["latency"]
