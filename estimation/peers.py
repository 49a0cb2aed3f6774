"""Fills in what the estimate of another agent's vehicle lacks, with no telemetry or commands."""

import numpy as np

from flight.records import GRAVITY, Rows

HELD_AFTER = 0.2  # s without a pose, after which it is taken to stay where it is
RESTING_HEIGHT = 0.05  # m above where it stood
RESTING_DOUBT = 0.02  # m of standard deviation; one that lies on its markers goes nowhere


class PeerFilter:
    def __init__(self, fleet: Rows) -> None:
        self._rows = np.flatnonzero(fleet["peer"])
        self._cables, self._laden = fleet["cable"][self._rows], fleet["has_load"][self._rows]
        self._stood_at = np.zeros(len(self._rows))
        self._placed = np.zeros(len(self._rows), bool)

    def update(self, estimates: Rows) -> None:
        if not len(self._rows):
            return
        peers = estimates[self._rows]
        np.copyto(self._stood_at, peers["position"][:, 2], where=~self._placed)
        self._placed |= peers["tracked"]
        heights, unseen = (
            peers["position"][:, 2] - self._stood_at,
            peers["pose_silence"] > HELD_AFTER,
        )
        peers["airborne"], peers["ahead_acceleration"] = (
            heights >= RESTING_HEIGHT,
            peers["acceleration"],
        )
        peers["ahead_position"][unseen] = peers["position"][unseen]
        for name in ("velocity", "ahead_velocity", "ahead_acceleration"):
            peers[name][unseen] = 0.0
        peers["position_std"][unseen & ~peers["airborne"]] = RESTING_DOUBT
        if self._laden.any():
            peers["load_lifted"] = self._laden & (heights > self._cables)
            peers["swing_amplitude"] = peers["load_lifted"] * self._amplitudes(peers)
        estimates[self._rows] = peers

    def _amplitudes(self, peers: Rows) -> Rows:
        cable = peers["position"] - peers["load_position"]
        speeds = np.square(peers["load_velocity"] - peers["velocity"]).sum(axis=1)
        lengths = np.maximum(np.linalg.norm(cable, axis=1), np.maximum(0.5 * self._cables, 1e-3))
        highest = (cable[:, 2] - 0.5 * speeds / GRAVITY) / lengths
        highest[peers["load_silence"] > HELD_AFTER] = 0.0  # it could be anywhere
        return np.asarray(np.arccos(highest.clip(-1.0, 1.0)))
