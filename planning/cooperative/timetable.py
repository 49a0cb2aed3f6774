"""The plan in force, and the references that it gives at any time."""

import math

import numpy as np

from flight.kernel import kernel
from flight.records import Array, Indices, Mask, Rows
from planning.cooperative.motion import within_step
from planning.cooperative.scale import Scale

WINDOW = 0.1  # s; differences over it smooth the jumps in curvature between arcs
GENTLE = 0.6  # share of the acceleration with which a vehicle sets off and stops


@kernel
def _eased(distance: float, ramp: float) -> float:
    """max(distance, 0), with its corner rounded from `ramp` before to `ramp` after."""
    return distance if distance > ramp else max(distance + ramp, 0.0) ** 2 / (4.0 * ramp)


@kernel
def _place(
    states: Rows, index: int, first: int, flown: float, stride: float, ramp: float
) -> complex:
    length = states[-1, index]["flown"] - states[first, index]["flown"]
    flown = _eased(flown, ramp) - _eased(flown - length, ramp)
    step = min(first + int(flown / stride), len(states) - 2)
    x, y = within_step(
        states[step, index], states[step + 1, index], flown - (step - first) * stride
    )
    return complex(x, y)


@kernel
def _sample(
    states: Rows,
    firsts: Indices,
    flown: Array,
    stride: float,
    ramp: float,
    speed: float,
    cruising: Mask,
    references: Rows,
) -> None:
    for index in range(len(cruising)):
        if not cruising[index]:
            continue
        first, middle, gap = firsts[index], flown[index], speed * WINDOW
        here = _place(states, index, first, middle, stride, ramp)
        ahead = _place(states, index, first, middle + gap, stride, ramp)
        behind = _place(states, index, first, middle - gap, stride, ramp)
        wide = _place(states, index, first, middle + 2.0 * gap, stride, ramp)
        wide -= _place(states, index, first, middle - 2.0 * gap, stride, ramp)
        velocity = (ahead - behind) / (2.0 * WINDOW)
        acceleration = (ahead - 2.0 * here + behind) / WINDOW**2
        jerk = (0.5 * wide - ahead + behind) / WINDOW**3
        own = references[index]
        own["position"][0], own["position"][1] = here.real, here.imag
        own["velocity"][0], own["velocity"][1] = velocity.real, velocity.imag
        own["acceleration"][0], own["acceleration"][1] = acceleration.real, acceleration.imag
        own["jerk"][0], own["jerk"][1] = jerk.real, jerk.imag


class Timetable:
    """Every vehicle's state at each step since the task began. After the last, it stays so.

    A vehicle speeds up around the step at which it sets off, and slows down around its arrival,
    so that in between it is exactly where the plan has it.
    """

    def __init__(self, start: Rows, scale: Scale) -> None:
        self._scale, self._ramp = scale, scale.speed**2 / (2.0 * GENTLE * scale.acceleration)
        self._states, self._first_step = np.stack([start, start]), 0
        self._sets_off = np.zeros(len(start), np.int64)
        self.step_time = scale.stride / scale.speed
        self.run_up = self._ramp / scale.speed  # s

    def step_after(self, t: float) -> int:
        return math.ceil(t / self.step_time)

    def under_way(self, vehicles: Mask) -> int:
        """The first step at which all these have set off."""
        return int(self._sets_off[vehicles].max(initial=-1)) + 1

    def at(self, steps: int | Indices) -> Rows:
        return self._states.take(np.asarray(steps) - self._first_step, axis=0, mode="clip")

    def change(self, step: int, members: Indices, states: Rows, others_cruise: bool) -> None:
        """From `step` on, `members` follow `states`. The past is kept if anyone still needs it."""
        first = self._first_step if others_cruise else step
        last = max(step + len(states), self._first_step + len(self._states))
        table = self.at(np.arange(first, last + 1))
        later = np.minimum(np.arange(last + 1 - step), len(states) - 1)
        table[step - first :, members] = states[later]
        resting = states[0]["resting"]
        table[: step - first, members[resting]] = states[0, resting]
        self._sets_off[members[resting]] = step
        self._states, self._first_step = table, first

    def _flown(self, times: float | Array) -> Array:
        return self._scale.speed * times - self._scale.stride * self._sets_off

    def stopped(self, t: float) -> Mask:
        flown = self._states["flown"]
        firsts = np.clip(self._sets_off - self._first_step, 0, len(flown) - 1)
        lengths = flown[-1] - flown[firsts, np.arange(len(firsts))]
        return self._flown(t) > lengths + 0.5 * self._ramp

    def sample(self, times: Array, cruising: Mask, references: Rows) -> None:
        """Set the level part of the `cruising` vehicles' references, each for its own time."""
        scale, firsts, flown = self._scale, self._sets_off - self._first_step, self._flown(times)
        _sample(
            self._states, firsts, flown, scale.stride, self._ramp, scale.speed, cruising, references
        )
