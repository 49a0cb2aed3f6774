"""What the estimators make of a replayed flight."""

from typing import Any

import numpy as np

from flight.records import Array, Fault, Mask, Rows, faults_in

CABLE_BINS = 12_000  # of a millimetre each; a histogram gives the median in bounded memory
FREEZES = (Fault.FROZEN_FRAMES, Fault.LOAD_FROZEN)
JUMPS = (Fault.POSITION_JUMP, Fault.LOAD_JUMP)


class Findings:
    """Gathers what the estimators make of a flight, tick by tick."""

    def __init__(self, names: list[str], fleet: Rows) -> None:
        count = len(names)
        self._names, self._fleet = names, fleet
        self._squared_error, self._compared = np.zeros(count), np.zeros(count)
        self._swing, self._swing_rate = np.zeros(count), np.zeros(count)
        self._cables = np.zeros((count, CABLE_BINS), np.int32)
        self._faults = np.zeros(count, np.int64)
        self._open: dict[tuple[int, Fault], dict[str, Any]] = {}
        self._positions: Array | None = None
        self._events: list[dict[str, Any]] = []
        self._ticks, self._t = 0, 0.0

    def add(self, t: float, poses: Rows, estimates: Rows, reference: Array, known: Mask) -> None:
        self._ticks, self._t = self._ticks + 1, t
        known = known & estimates["tracked"]
        self._squared_error += known * np.square(estimates["velocity"] - reference).sum(axis=1)
        self._compared += known
        if (lifted := np.flatnonzero(estimates["load_lifted"])).size:
            cable = (estimates["load_position"] - estimates["position"])[lifted]
            aside = np.hypot(cable[:, 0], cable[:, 1])
            millimetres = np.rint(1e3 * np.hypot(aside, cable[:, 2])).astype(int)
            self._cables[lifted, np.minimum(millimetres, CABLE_BINS - 1)] += 1
            rate = np.linalg.norm(estimates["swing_rate"][lifted], axis=1)
            self._swing[lifted] = np.maximum(self._swing[lifted], np.arctan2(aside, -cable[:, 2]))
            self._swing_rate[lifted] = np.maximum(self._swing_rate[lifted], rate)
        for index in np.flatnonzero(estimates["faults"] | self._faults):
            self._note_faults(t, int(index), poses, estimates[index])
        self._faults, self._positions = estimates["faults"].copy(), poses["position"].copy()

    def _note_faults(self, t: float, index: int, poses: Rows, estimate: Any) -> None:
        for fault in faults_in(int(estimate["faults"] & ~self._faults[index])):
            of_load = fault in (Fault.LOAD_FROZEN, Fault.LOAD_JUMP)
            event: dict[str, Any] = {"t": t, "kind": fault.name.lower()}
            event["vehicle"] = self._names[index]
            if fault in FREEZES:  # it began with the last good pose
                event["t"] -= float(estimate["load_silence" if of_load else "pose_silence"])
            elif fault in JUMPS and self._positions is not None:
                body = self._fleet["load_body"][index] if of_load else index
                event["distance"] = float(
                    np.linalg.norm(poses["position"][body] - self._positions[body])
                )
            self._events.append(event)
            self._open[index, fault] = event
        for fault in faults_in(int(estimate["faults"] | self._faults[index])):
            self._open[index, fault]["duration"] = t - self._open[index, fault]["t"]

    def result(self) -> dict[str, Any]:
        vehicles = {}
        for index, name in enumerate(self._names):
            compared, counts = self._compared[index], np.cumsum(self._cables[index])
            rms = float(np.sqrt(self._squared_error[index] / compared)) if compared else None
            load = {
                "cable": float(np.searchsorted(counts, counts[-1] / 2)) / 1e3,
                "peak_swing": float(self._swing[index]),
                "peak_swing_rate": float(self._swing_rate[index]),
            }
            vehicles[name] = {"velocity_rms": rms} | (load if counts[-1] else dict.fromkeys(load))
        return {
            "duration": self._t,
            "samples": self._ticks,
            "vehicles": vehicles,
            "events": self._events,
        }
