"""After an exception in the tick nothing of it is trusted, and each driver lands its vehicle."""

import numpy as np

from flight.records import POSE, Control, Fault, Lifecycle, Mode, Rows, Tick, Tracking

SLOWEST_DESCENT = 0.3  # m/s
AFTER_STOP = 1.5  # s for which "motors off" is repeated; the log should show the fall
SLACK = 10.0  # s for a firmware to notice the floor and disarm


class HandOver:
    """It goes on feeding poses and passing on Stop. The log gets the raw poses as estimates."""

    def __init__(self, tick: Tick, fleet: Rows, rules: Rows, height: float) -> None:
        self._own, self._rules = ~fleet["peer"], rules[:, Tracking.TRACKED]
        self._trusted = tick.estimates["tracked"] & (tick.status["tracking"] <= Tracking.COASTING)
        self._ends_at = tick.t + height / SLOWEST_DESCENT + SLACK
        self.poses: Rows = np.zeros(len(fleet), POSE)  # `seen` if new, for onboard use
        self.poses[:] = tick.poses[: len(fleet)]
        tick.estimates["load_tracked"] = False

    def step(self, tick: Tick, ordered: int) -> bool:
        """`ordered` has the operator's faults. Returns whether there is no more to wait for."""
        self._follow_poses(tick)
        status, own, taken = tick.status, self._own, tick.telemetry["taken_over"]
        lifecycle, stop = status["lifecycle"], ordered >> Fault.OPERATOR_STOP & 1
        aloft = own & status["powered"] & ~(taken & ~tick.telemetry["armed"])
        lifecycle[own & ~aloft & (lifecycle != Lifecycle.STOPPED)] = Lifecycle.PARKED
        lifecycle[aloft] = Lifecycle.STOPPED if stop else Lifecycle.LANDING
        status["phase"] = tick.decisions["phase"] = self._rules["phase"][lifecycle]
        status["powered"], status["control"][aloft] = (
            self._rules["powered"][lifecycle],
            Control.NOBODY,
        )
        status["to_arm"], status["steered"], status["active"] = own & (lifecycle > 0), False, False
        modes = np.where(status["powered"], Mode.LAND, Mode.STOP)
        tick.setpoints["mode"] = np.where(status["to_arm"], modes, Mode.OFF)
        faults = ordered | 1 << Fault.INTERNAL_ERROR | taken << Fault.TAKEOVER.value
        tick.decisions["faults"][aloft] = faults[aloft]
        if not aloft.any():
            self._ends_at = min(self._ends_at, tick.t + AFTER_STOP)
        return tick.t > self._ends_at

    def _follow_poses(self, tick: Tick) -> None:
        poses, last, estimates = tick.poses[: len(self.poses)], self.poses, tick.estimates
        elapsed = poses["stamp"] - last["stamp"]
        new = poses["seen"] & (elapsed > 0) & self._trusted
        new &= np.isfinite(poses["position"]).all(axis=1)
        moved = poses["position"][new] - last["position"][new]
        estimates["velocity"][new] = moved / elapsed[new, None]
        for name in ("position", "attitude"):
            estimates[name][new] = poses[name][new]
        last[new], last["seen"] = poses[new], new
