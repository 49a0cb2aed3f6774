"""Where each robot's `goal` is from moment to moment."""

from typing import Literal, Protocol

import numpy as np

from flight.records import Array, Mask

Path = Literal["line", "spiral", "lemniscate", "random"]

SPIRAL_TURNS = 2
RANDOM_STEP = 0.1  # s


class Guide(Protocol):
    final: bool  # whether reaching the goals now ends the task

    def goals(self, t: float, positions: Array, active: Mask) -> Array:
        """[robot, position or velocity, axis], `t` seconds into the task."""


class FixedGoals:
    final = True

    def __init__(self, goals: Array) -> None:
        self._goals = np.stack([goals, np.zeros_like(goals)], axis=1)

    def goals(self, t: float, positions: Array, active: Mask) -> Array:
        return self._goals


class Prey:
    """A point that sets out from `centre` and stays within `size` of it, on the level."""

    final = True

    def __init__(
        self,
        path: Path,
        centre: Array,
        size: float,
        speed: float,
        duration: float,
        rng: np.random.Generator,
    ) -> None:
        if path == "random":
            points = _wandering(size, speed, duration, rng)
            self._times = RANDOM_STEP * np.arange(len(points))
        else:
            points = size * _curve(path)
            self._times = np.append(0.0, np.abs(np.diff(points)).cumsum()) / speed
        self._centre, self._points = centre, points
        self._velocities = np.gradient(points, self._times)

    def at(self, t: float) -> Array:
        """Its position and its velocity."""
        t %= self._times[-1]
        at, moving = (np.interp(t, self._times, each) for each in (self._points, self._velocities))
        return np.array(
            [np.add(self._centre, (at.real, at.imag, 0.0)), (moving.real, moving.imag, 0.0)]
        )

    def goals(self, t: float, positions: Array, active: Mask) -> Array:
        return np.broadcast_to(self.at(t), (len(positions), 2, 3))


def _curve(path: Path) -> Array:
    """A closed curve in the complex plane. A line and a spiral turn back at their ends."""
    share = np.linspace(0.0, 1.0, 4001)
    angle = 2 * np.pi * share
    if path == "lemniscate":  # of Gerono
        return np.asarray(np.sin(angle) * (1 + 1j * np.cos(angle)))
    if path == "line":
        return np.interp(share, (0, 0.25, 0.75, 1), (0, 1, -1, 0)).astype(complex)
    outward = 1 - np.abs(2 * share - 1)
    return np.asarray(outward * np.exp(2j * np.pi * SPIRAL_TURNS * outward))


def _wandering(size: float, speed: float, duration: float, rng: np.random.Generator) -> Array:
    """Random accelerations, with a spring and a damper that give it this size and mean speed."""
    from scipy.signal import lfilter

    count, rate = round(duration / RANDOM_STEP) + 20, 2.0 * speed / size
    pole = np.exp(-rate * RANDOM_STEP)
    kicks = rng.standard_normal(count) + 1j * rng.standard_normal(count)
    points = lfilter([0.0, 1.0], [1.0, -2 * pole, pole**2], kicks)
    points *= speed * RANDOM_STEP / np.abs(np.diff(points)).mean()
    radius = np.maximum(np.abs(points), 1e-12)
    return np.asarray(points / radius * size * np.tanh(radius / size))
