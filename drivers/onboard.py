"""Vehicles that locate themselves."""

import numpy as np

from drivers.fleet import FleetLink
from drivers.trackers.settings import TrackerSettings
from flight.records import Array, Rows

ROOM_FRAMES = ("lighthouse", "loco")  # the decks that give all vehicles one frame
LOCO_HEIGHT_ERROR = 0.3  # m


class OnboardTracker:
    """Each vehicle's own estimate stands in for a tracker: a deck's, or a SITL's."""

    def __init__(self, link: FleetLink, settings: TrackerSettings) -> None:
        self._link, self._kind = link, settings.kind
        self.in_room_frame = settings.kind in ROOM_FRAMES
        self._shifts = np.tile(settings.origin, (len(link.onboard_poses), 1))

    def place_at(self, starts: Array) -> None:
        """A vehicle with an origin of its own is taken to stand at its start."""
        offsets = starts - self._link.onboard_poses["position"]
        if not self.in_room_frame:
            self._shifts = offsets
        elif self._kind == "loco":  # the floor tells a height better than its ranging does
            near = np.abs(offsets - self._shifts)[:, 2] < LOCO_HEIGHT_ERROR
            self._shifts[near, 2] = offsets[near, 2]

    def poses(self, now: float) -> Rows:
        poses: Rows = self._link.onboard_poses.copy()
        poses["position"] += self._shifts
        return poses

    def close(self) -> None:
        pass
