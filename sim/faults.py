"""Injects a mission's `sim.faults` into the simulated tracker, link and vehicles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from flight.records import GRAVITY, Array, Mask, Rows
from flight.vectors import IDENTITY, compose, from_yaw, quat
from sim.settings import InjectedFault

DEFAULT_SIZES = MappingProxyType(
    {
        "position_jump": 0.5,  # m
        "growing_latency": 0.1,  # s more in each second
        "low_battery": 0.08,  # charge left
        "runaway": 0.5,  # rad of onboard tilt error
        "mocap_stutter": 0.3,  # of the time
        "link_stutter": 0.3,
        "wrong_heading": 0.5 * math.pi,  # rad
        "dangerous_swing": 1.0,  # rad that the kick swings the load to
    }
)
FRAMES = ("y_up", "millimetres")
RUNAWAY_RATE = 0.2  # rad/s at which the onboard tilt error grows
MAX_EXTRA_LATENCY = 1.0  # s
STUTTER = (0.03, 0.25)  # s, the shortest and the longest gap


@dataclass
class _Injection:
    fault: InjectedFault
    rows: list[int]  # the vehicles, then the other one of a swap
    load_rows: list[int]  # their loads among the poses
    size: float
    direction: Array  # a random horizontal unit vector
    started: bool = False
    frozen: Rows | None = None
    gap: tuple[float, float] = (0.0, 0.0)  # when a stutter's next one begins and ends

    def strikes(self, t: float, rng: np.random.Generator) -> bool:
        if not (self.fault.active(t) and self.fault.kind.endswith("_stutter")):
            return self.fault.active(t)
        if t >= self.gap[1]:
            length = rng.uniform(*STUTTER)
            begins = t + rng.uniform(0.5, 1.5) * length * (1 / max(self.size, 1e-9) - 1)
            self.gap = (begins, begins + length)
        return t >= self.gap[0]


class FaultInjector:
    def __init__(
        self,
        faults: Sequence[InjectedFault],
        names: Sequence[str],
        has_load: Mask,
        rng: np.random.Generator,
    ) -> None:
        self._count, self._rng = len(names), rng
        self.wiring = np.arange(len(names))  # the vehicle that each link leads to
        load_row = len(names) + np.cumsum(has_load) - 1
        self._injections = []
        for fault in faults:
            named = [name for name in (fault.vehicle, fault.other) if name is not None]
            rows = [names.index(name) for name in named or names]
            loads = [int(load_row[row]) for row in rows if has_load[row]]
            size = DEFAULT_SIZES.get(fault.kind, 0.0) if fault.size is None else fault.size
            heading = rng.uniform(0, 2 * math.pi)
            direction = np.array([math.cos(heading), math.sin(heading), 0.0])
            self._injections.append(_Injection(fault, rows, loads, size, direction))
            if fault.kind == "swapped_links":
                self.wiring[rows] = self.wiring[rows[::-1]]

    def heading_errors(self, t: float, yaws: Array) -> Array:
        """Of each vehicle's own estimate, which takes the heading of the pose that it is fed.

        `yaws` are the true ones at the start.
        """
        fed, errors = yaws.copy(), np.zeros(self._count)
        for each in self._injections:
            if each.fault.kind == "wrong_heading" and each.fault.active(t):
                fed[each.rows] += each.size
            elif (
                each.fault.kind == "swapped_identities"
                and each.fault.at == 0
                and not each.fault.duration
            ):
                fed[each.rows] = fed[each.rows[::-1]]
        errors[self.wiring] = fed - yaws[self.wiring]
        return errors

    def corrupt(self, t: float, frame: Rows) -> None:
        """Spoil a motion-capture frame."""
        # A tracker's frame applies to whatever else is wrong.
        for injection in sorted(self._injections, key=lambda each: each.fault.kind in FRAMES):
            if not injection.strikes(t, self._rng):
                continue
            rows = injection.rows
            match injection.fault.kind:
                case "millimetres":
                    frame["position"] *= 1000.0
                case "y_up":  # each rigid body was made along the tracker's axes
                    frame["position"] = frame["position"][:, [0, 2, 1]] * (1, 1, -1)
                    frame["attitude"] = frame["attitude"][:, [0, 2, 1, 3]] * (1, 1, -1, 1)
                case "mocap_loss" | "mocap_stutter":
                    frame["seen"][rows] = False
                case "load_marker_loss":
                    frame["seen"][injection.load_rows] = False
                case "frozen_frames":
                    if injection.frozen is None:
                        injection.frozen = frame[rows]
                    for field in ("position", "attitude"):
                        frame[field][rows] = injection.frozen[field]
                case "position_jump":
                    frame["position"][rows] += injection.size * injection.direction
                case "swapped_identities":
                    frame[rows] = frame[rows[::-1]]
                case "flipped_attitude" | "wrong_heading":
                    turn = from_yaw(
                        injection.size if injection.fault.kind == "wrong_heading" else math.pi
                    )
                    for row in rows:
                        frame["attitude"][row] = compose(quat(frame["attitude"][row]), turn)

    def extra_latency(self, t: float) -> float:
        """Of the whole frame, since one server sends every body."""
        extra = 0.0
        for injection in self._injections:
            if injection.fault.kind == "growing_latency" and injection.fault.active(t):
                extra += injection.size * (t - injection.fault.at)
        return min(extra, MAX_EXTRA_LATENCY)

    def cut(self, t: float, delivered: Mask, *kinds: str) -> None:
        """Clear `delivered` for the vehicles that now have a fault of one of these kinds."""
        for injection in self._injections:
            if injection.fault.kind in kinds and injection.strikes(t, self._rng):
                delivered[injection.rows] = False

    def damage(self, t: float, bodies: Rows) -> None:
        """Act on the vehicles themselves."""
        for injection in self._injections:
            fault, rows = injection.fault, injection.rows
            if t < fault.at:
                continue
            if not injection.started:
                injection.started = True
                self._strike(injection, bodies)
            if fault.kind == "tumble":
                bodies["motor_health"][rows, :2] = 0.0 if fault.active(t) else 1.0
            elif fault.kind == "runaway":
                half = 0.5 * min(RUNAWAY_RATE * (t - fault.at), injection.size)
                error = (*(math.sin(half) * injection.direction), math.cos(half))
                bodies["attitude_error"][rows] = error if fault.active(t) else IDENTITY

    def _strike(self, injection: _Injection, bodies: Rows) -> None:
        rows = injection.rows
        match injection.fault.kind:
            case "low_battery":
                bodies["charge"][rows] = np.minimum(bodies["charge"][rows], injection.size)
            case "dropped_load":
                bodies["attached"][rows] = False
            case "dangerous_swing":
                rise = bodies["cable"][rows] * (1 - math.cos(min(injection.size, math.pi)))
                speed = np.sqrt(2 * GRAVITY * rise)
                bodies["load_velocity"][rows] += speed[:, None] * injection.direction
