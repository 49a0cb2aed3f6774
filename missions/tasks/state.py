"""Estimates as scripts and controllers see them: copies, in SI units and the world frame."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flight.records import Array, Phase, Row, Rows

AT_REST = 0.01  # m of a load's height


@dataclass(frozen=True)
class State:
    """One vehicle. A value that is not measured is None."""

    name: str
    phase: str  # ground, takeoff, task, hold, land or stopped
    position: Array
    velocity: Array
    acceleration: Array  # without gravity
    attitude: Array  # quaternion x, y, z, w
    ahead_position: Array  # when a command that is given now starts to act
    ahead_velocity: Array
    load_position: Array | None  # or the tip of a pole
    load_velocity: Array | None
    voltage: float | None
    goal: Array | None
    body_rates: Array | None = None  # rad/s about the body's forward, left and up
    load: str | None = None  # on_ground, hanging or released

    @property
    def yaw(self) -> float:
        """Rad from x towards y, from -pi to pi."""
        x, y, z, w = self.attitude
        return math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))


class BodyState(NamedTuple):
    """A tracked obstacle or a rover."""

    position: Array
    velocity: Array


@dataclass(frozen=True)
class Scene:
    """What a controller is shown in one tick."""

    t: float  # s since it took over
    dt: float  # s between ticks
    vehicles: Sequence[State]  # its own
    tracked: Mapping[str, BodyState]  # by name, once seen


def state_of(name: str, estimate: Row, phase: int, goal: Sequence[float] | None) -> State:
    always = ("position", "velocity", "acceleration", "attitude")
    always_ahead = ("ahead_position", "ahead_velocity")
    loaded = estimate["load_tracked"]
    load = "on_ground" if estimate["load_height"] < AT_REST else "hanging"
    load = "released" if estimate["load_free"] else load
    return State(
        load=load if loaded and estimate["cable"] else None,
        name=name,
        phase=Phase(phase).name.lower(),
        **{key: estimate[key].copy() for key in (*always, *always_ahead)},
        load_position=estimate["load_position"].copy() if loaded else None,
        load_velocity=estimate["load_velocity"].copy() if loaded else None,
        voltage=float(estimate["voltage"]) if estimate["reporting"] else None,
        goal=None if goal is None else np.array(goal),
        body_rates=estimate["body_rates"].copy() if estimate["reporting"] else None,
    )


def bodies_of(names: Sequence[str], movers: Rows) -> dict[str, BodyState]:
    return {
        name: BodyState(mover["position"].copy(), mover["velocity"].copy())
        for name, mover in zip(names, movers, strict=True)
        if mover["tracked"]
    }
