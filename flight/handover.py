"""After an exception in the tick nothing of it is trusted, and each driver lands its vehicle."""

import numpy as np

from flight.records import POSE, Control, Fault, Lifecycle, Mode, Phase, Rows, Tick, Tracking

SLOWEST_DESCENT = 0.3  # m/s
SLACK = 10.0  # s for a firmware to notice the floor and disarm


class HandOver:
    """It goes on feeding poses and passing on Stop. The log gets the raw poses as estimates."""

    def __init__(self, tick: Tick, height: float) -> None:
        self._landing = tick.status["steered"].copy()
        self._trusted = tick.estimates["tracked"] & (tick.status["tracking"] <= Tracking.COASTING)
        self._ends_at = tick.t + height / SLOWEST_DESCENT + SLACK
        self.poses: Rows = np.zeros(len(self._landing), POSE)  # `seen` if new, for onboard use
        self.poses[:] = tick.poses[: len(self._landing)]
        tick.estimates["load_tracked"] = False

    def step(self, tick: Tick, ordered: int) -> bool:
        """`ordered` has the operator's faults. Returns whether there is no more to wait for."""
        self._follow_poses(tick)
        landing, taken = self._landing, tick.telemetry["taken_over"]
        down = landing & taken & ~tick.telemetry["armed"]
        state = (Lifecycle.LANDING, Phase.LAND, Mode.LAND)
        if ordered >> Fault.OPERATOR_STOP & 1:
            state = (Lifecycle.STOPPED, Phase.STOPPED, Mode.STOP)
        for rows, (lifecycle, phase, mode) in (
            (tick.status["lifecycle"] == Lifecycle.ARMING, (Lifecycle.PARKED, 0, Mode.OFF)),
            (landing, state),
            (down & (state[2] == Mode.LAND), (Lifecycle.PARKED, Phase.GROUND, Mode.OFF)),
        ):
            tick.status["lifecycle"][rows], tick.setpoints["mode"][rows] = lifecycle, mode
            tick.status["phase"][rows] = tick.decisions["phase"][rows] = phase
        faults = ordered | 1 << Fault.INTERNAL_ERROR | taken[landing] << Fault.TAKEOVER.value
        tick.decisions["faults"][landing], tick.status["control"][landing] = faults, Control.NOBODY
        tick.status["powered"] &= ~down
        tick.status["to_arm"] &= tick.status["lifecycle"] != Lifecycle.PARKED
        tick.status["steered"] = tick.status["active"] = False
        landing &= ~down
        return not landing.any() or tick.t > self._ends_at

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
