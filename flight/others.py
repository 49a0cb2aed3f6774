"""The vehicles of the fleet that other agents fly.

Where they are comes from the tracker alone. Their agents' word decides only whether they can be
counted on to give way, and it is not taken against the tracker's.
"""

import numpy as np

from flight.records import (
    BITS,
    CODE,
    FLAG,
    GRAVITY,
    Fault,
    Mask,
    Mode,
    Phase,
    Response,
    Rows,
    record,
)
from flight.safety.settings import SafetySettings

# What a vehicle's own agent last said of it. It counts only while that agent is `heard`.
CLAIM = record(faults=BITS, phase=CODE, response=CODE, heard=FLAG)

RESTING_HEIGHT = 0.05  # m above where it stood
RESTING_SPEED = 0.3  # m/s
RESTING_DOUBT = 0.02  # m of standard deviation; one that lies on its markers goes nowhere


class OtherVehicles:
    """The loop calls `watch`, `describe` and `disown` in that order, in every tick."""

    def __init__(self, fleet: Rows, flown: Mask, safety: SafetySettings) -> None:
        self._others, self._patience = ~flown, safety.mocap_hold
        self._laden = np.flatnonzero(self._others & fleet["has_load"])
        self._cables = fleet["cable"][self._laden]
        self._stood_at = np.zeros(len(fleet))
        self._placed = np.zeros(len(fleet), bool)
        self._resting = np.ones(len(fleet), bool)
        self.claims: Rows = np.zeros(len(fleet), CLAIM)

    def watch(self, estimates: Rows, decisions: Rows) -> int:
        """Fill in what an estimate lacks without commands. Return faults for this agent's own."""
        others, claims, heights = self._others, self.claims, estimates["position"][:, 2]
        decisions["phase"][others] = Phase.GROUND.value  # so the pilot and the task leave them be
        np.copyto(self._stood_at, heights, where=~self._placed)
        self._placed |= estimates["tracked"]
        unseen = others & (estimates["pose_silence"] > self._patience)
        estimates["ahead_acceleration"][others] = estimates["acceleration"][others]
        if unseen.any():
            estimates["ahead_position"][unseen] = estimates["position"][unseen]
            for name in ("velocity", "ahead_velocity", "ahead_acceleration"):
                estimates[name][unseen] = 0.0
        slow = np.square(estimates["velocity"]).sum(axis=1) < RESTING_SPEED**2
        said_down = claims["heard"] & (claims["phase"] == Phase.GROUND.value)
        # From poses alone, a touchdown reads as a bounce for a moment.
        self._resting = (slow | said_down) & (heights < self._stood_at + RESTING_HEIGHT)
        estimates["position_std"][unseen & self._resting] = RESTING_DOUBT
        if len(self._laden):
            self._watch_loads(estimates)
        lost = (others & ~estimates["tracked"]) | (unseen & ~self._resting & ~said_down)
        return bool(lost.any()) << Fault.OBSTACLE_LOSS

    def describe(self, decisions: Rows) -> None:
        """For the separation filter. One whose agent is silent may do anything, and may fall."""
        claims, others, aloft = self.claims, self._others, ~self._resting
        heard, down = claims["heard"], claims["phase"] == Phase.GROUND.value
        phases = np.where(heard | aloft, claims["phase"], Phase.GROUND.value)
        phases[down & aloft] = Phase.HOLD.value
        faults = np.where(heard, claims["faults"], aloft * (1 << Fault.LINK_LOSS))
        faults[heard & down & aloft] |= 1 << Fault.TAKEOVER
        responses = np.where(heard, claims["response"], Response.NONE.value)
        for name, values in (("phase", phases), ("faults", faults), ("response", responses)):
            decisions[name][others] = values[others]

    def disown(self, decisions: Rows, setpoints: Rows) -> None:
        """Nothing is sent to them, and neither the estimator nor the log may think so."""
        for name in ("allowed", "filtered", "infeasible"):
            decisions[name][self._others] = 0
        setpoints["mode"][self._others] = Mode.OFF.value
        setpoints["acceleration"][self._others] = 0.0

    def _watch_loads(self, estimates: Rows) -> None:
        laden, cables = self._laden, self._cables
        carriers = estimates[laden]
        lifted = carriers["position"][:, 2] - self._stood_at[laden] > cables
        below = carriers["position"][:, 2] - carriers["load_position"][:, 2]
        speeds = np.square(carriers["load_velocity"] - carriers["velocity"]).sum(axis=1)
        lengths = np.linalg.norm(carriers["position"] - carriers["load_position"], axis=1)
        highest = (below - 0.5 * speeds / GRAVITY) / np.maximum(lengths, 0.5 * cables)
        highest[carriers["load_silence"] > self._patience] = 0.0  # it could be anywhere
        estimates["swing_amplitude"][laden] = lifted * np.arccos(highest.clip(-1.0, 1.0))
        estimates["load_lifted"][laden] = lifted
