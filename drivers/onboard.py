"""Vehicles that locate themselves."""

import numpy as np

from drivers.fleet import FleetLink
from flight.records import Array, Rows


class OnboardTracker:
    """Each vehicle's own estimate stands in for a tracker, as with a SITL."""

    def __init__(self, link: FleetLink) -> None:
        self._link = link
        self._shifts = np.zeros((len(link.onboard_poses), 3))

    def place_at(self, starts: Array) -> None:
        """Every vehicle has an origin of its own, so where it stands now is taken as its start."""
        self._shifts = starts - self._link.onboard_poses["position"]

    def poses(self, now: float) -> Rows:
        poses: Rows = self._link.onboard_poses.copy()
        poses["position"] += self._shifts
        return poses

    def close(self) -> None:
        pass
