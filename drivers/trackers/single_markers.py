"""Poses for bodies that carry one unlabelled marker. A vehicle's attitude is its own estimate."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from drivers.trackers.identities import Identities
from drivers.trackers.settings import Body
from flight.records import GRAVITY, TELEMETRY, Array, Mask, Rows

UP = np.array([0.0, 0.0, GRAVITY])
LONGEST_CARRY = 0.05  # s by which an onboard attitude is carried to a frame's time
STALE = 0.12  # s, of an accelerometer's sample


class SingleMarkers:
    def __init__(self, bodies: Sequence[Body], noise: float) -> None:
        self._rows = np.flatnonzero([body.single for body in bodies])
        single = [body for body in bodies if body.single]
        self._names = [body.name for body in single]
        self._offsets = np.array([body.offset for body in single])
        self._identities = Identities(
            np.array([b.start or (0, 0, 0) for b in single], float), noise
        )
        # The attitudes that it knows: on the floor, and at the last two reports.
        self._level = np.array([(0, 0, math.sin(b.yaw / 2), math.cos(b.yaw / 2)) for b in single])
        self._reports: Rows = np.zeros((2, len(single)), TELEMETRY)
        self._telemetry: Rows = np.zeros(0, TELEMETRY)
        self._movers = np.zeros(0, int)
        self._note: Callable[[str, str], None] = lambda name, text: None

    def listen(
        self, telemetry: Rows, movers: Sequence[int], note: Callable[[str, str], None]
    ) -> None:
        """The link keeps `telemetry` fresh. `movers` has the vehicle of each body that has one."""
        self._movers = np.array(movers, int)[self._rows[self._rows < len(movers)]]
        self._telemetry, self._note = telemetry, note

    @property
    def trouble(self) -> dict[str, str]:
        return {self._names[index]: text for index, text in self._identities.trouble.items()}

    def complete(self, frame: Rows, markers: Array, stamp: float, origin: float) -> Rows:
        """A copy with these bodies' poses. Telemetry counts its time from `origin`."""
        before, newest = self._reports
        if len(self._telemetry):
            reports = self._telemetry[self._movers]
            reports["stamp"] += origin
            sound = np.abs(np.linalg.norm(reports["attitude"], axis=1) - 1) < 0.1  # NaN is not
            reports["armed"] &= sound & np.isfinite(reports["specific_force"]).all(axis=1)
            (later,) = np.nonzero(reports["stamp"] > newest["stamp"][: len(reports)] + 1e-3)
            before[later], newest[: len(reports)] = newest[later], reports
        identities, told = self._identities, dict(self._identities.trouble)
        flying = newest["armed"] & before["received"] & (self._rows < len(self._telemetry))
        attitudes, parked = self._attitudes(stamp, flying), newest["link_up"] & ~newest["armed"]
        turns, felt = Rotation.from_quat(attitudes), flying & (stamp - newest["stamp"] < STALE)
        pushes = np.where(felt[:, None], turns.apply(newest["specific_force"]) - UP, 0.0)
        positions, seen = identities.update(stamp, markers, pushes, felt, parked)
        for index, text in identities.trouble.items():
            if identities.found and told.get(index) != text:
                self._note(self._names[index], text)
        if self._offsets.any():
            positions = positions + turns.apply(self._offsets)
        frame, rows = frame.copy(), self._rows
        frame["position"][rows], frame["attitude"][rows] = positions, attitudes
        frame["seen"][rows] = seen
        return frame

    def _attitudes(self, stamp: float, flying: Mask) -> Array:
        """On the floor an onboard heading drifts, so there the last one flown is held."""
        before, newest = self._reports
        attitudes = self._level.copy()
        if flying.any():
            before, newest = before[flying], newest[flying]
            old, new = before["attitude"], newest["attitude"]
            old = old * np.copysign(1.0, np.sum(old * new, axis=1, keepdims=True))
            ahead = np.clip(stamp - newest["stamp"], -LONGEST_CARRY, LONGEST_CARRY)
            share = ahead / np.maximum(newest["stamp"] - before["stamp"], 0.01)
            attitudes[flying] = _normalised(new + share[:, None] * (new - old))
            self._level[flying] = _normalised(new * (0, 0, 1, 1) + (0, 0, 0, 1e-9))
        return attitudes


def _normalised(quaternions: Array) -> Array:
    return np.asarray(quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True))
