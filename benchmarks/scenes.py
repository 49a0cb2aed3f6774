"""Random missions, and a behaviour that tries to crash."""

import numpy as np

from benchmarks.common import TYPICAL, mission_with
from flight.errors import Refusal
from flight.records import Array, Mask, Situation
from missions.files.mission import Mission

MODELS = ("crazyflie", "crazyflie-brushless", "hummingbird", "x500")
LOADS = {
    "crazyflie": {"mass": 0.004, "cable": 0.3},
    "crazyflie-brushless": {"mass": 0.005, "cable": 0.5},
    "hummingbird": {"mass": 0.045, "cable": 0.62},
    "x500": {"mass": 0.2, "cable": 1.0},
}
OBSTACLES = [
    {"sphere": {"center": [2, 2, 1], "radius": 0.4}},
    {"box": {"min": [-3, 2, 0], "max": [-2, 3, 1]}},
]


def _scatter(rng: np.random.Generator, count: int, extent: float, spacing: float) -> list[Array]:
    points: list[Array] = []
    while len(points) < count:
        point = rng.uniform(-extent, extent, 2)
        blocked = np.hypot(*(point - 2)) < 1.3 or np.abs(point - (-2.5, 2.5)).max() < 1.2
        if not blocked and all(np.hypot(*(point - other)) > spacing for other in points):
            points.append(point)
    return points


def random_scene(rng: np.random.Generator, count: int, half_width: float = 4.0) -> Mission:
    """Mixed airframes, a third with loads, among two obstacles in gusty wind."""
    while True:
        starts = _scatter(rng, count, half_width - 0.8, 1.3)
        goals = _scatter(rng, count, half_width - 0.8, 1.3)
        vehicles = []
        for index, (start, goal) in enumerate(zip(starts, goals, strict=True)):
            model = str(rng.choice(MODELS))
            load = LOADS[model] if rng.random() < 1 / 3 else None
            lowest = 0.5 + (load["cable"] if load else 0.0)
            vehicles.append(
                {
                    "name": f"v{index}",
                    "model": model,
                    "start": [*start, 0],
                    "yaw": rng.uniform(-np.pi, np.pi),
                    "goal": [*goal, rng.uniform(lowest, 2.5)],
                    "load": load,
                }
            )
        wind = {"mean": (rng.uniform(-1, 1, 3) * (1, 1, 0.5)).tolist(), "std": rng.uniform(0, 0.5)}
        try:
            return mission_with(
                "goto",
                arena={"min": [-half_width, -half_width, 0], "max": [half_width, half_width, 3]},
                vehicles=vehicles,
                obstacles=OBSTACLES,
                task={"kind": "goto", "settle": 2, "timeout": 40, "tolerance": 0.1},
                sim=TYPICAL | {"disturbance": wind},
            )
        except Refusal:
            continue


class Hostile:
    """Each vehicle charges the arena's faces or a neighbour, or shakes, and changes its mind."""

    def __init__(self, count: int, rng: np.random.Generator, duration: float) -> None:
        self._rng, self._duration, self._t = rng, duration, 0.0
        self._change_at = np.zeros(count)
        self._tactic = np.zeros(count, int)
        self._victim = np.zeros(count, int)
        self._heading = np.zeros((count, 3))

    def command(self, situation: Situation) -> Array:
        t, estimates = situation.t, situation.estimates
        rng, count, self._t = self._rng, len(estimates), t
        for index in np.flatnonzero(t >= self._change_at):
            self._change_at[index] = t + rng.uniform(0.5, 5.0)
            self._tactic[index] = rng.integers(4)
            self._victim[index] = (index + rng.integers(1, count)) % count
            self._heading[index] = rng.standard_normal(3)
        positions = estimates["position"]
        offsets = positions - positions[:, None]
        distances = np.linalg.norm(offsets, axis=2) + np.diag(np.full(count, np.inf))
        prey = np.where(self._tactic == 1, distances.argmin(axis=1), self._victim)
        self._heading[self._tactic == 3] *= -1  # shaking, which saturates the motors
        charges = (self._tactic == 1) | (self._tactic == 2)
        way = np.where(charges[:, None], offsets[np.arange(count), prey], self._heading)
        return 50.0 * way / np.maximum(np.linalg.norm(way, axis=1, keepdims=True), 1e-9)

    def done(self) -> Mask:
        return np.full(len(self._tactic), self._t >= self._duration)


class Slalom:
    """Full-on, full-off accelerations in random directions: the worst case for a lag model."""

    def __init__(self, rng: np.random.Generator, centre: Array, duration: float) -> None:
        self._rng, self._centre, self._duration = rng, centre, duration
        self._t = self._change_at = 0.0
        self._push = np.zeros(3)

    def command(self, situation: Situation) -> Array:
        t, estimates = situation.t, situation.estimates
        self._t = t
        if t >= self._change_at:
            self._change_at = t + self._rng.uniform(0.3, 0.8)
            self._push = self._rng.uniform(-3, 3, 3) * (1, 1, 0.5)
        return self._push - (estimates["position"] - self._centre) - estimates["velocity"]

    def done(self) -> Mask:
        return np.array([self._t >= self._duration])
