"""Flies each vehicle along its segment with the gain that it has learned."""

import math

import numpy as np

from flight.kernel import kernel
from flight.records import INDEX, NUMBER, VECTOR, Array, Mask, Rows, Situation, record
from flight.vectors import ZERO, Vec, add_scaled, dot, limit, norm, put, scale, sub, vec
from planning.rrtqx.learning import KNOTS, ActorCritic, Learner, LeastSquares, Objective, Windows
from planning.rrtqx.settings import LearningSettings

CORNERS = 8
COURSE = record(
    points=("f8", (CORNERS, 3)),  # the path's next corners; the last is repeated
    leg=INDEX,  # how many of them have been passed
    speed=NUMBER,
    clock=NUMBER,  # s of the segment's horizon that are used
    deviation=NUMBER,  # m, the most since the agent last read it
    gains=("f8", (2, KNOTS, 3)),  # level and vertical; on position, velocity and acceleration
)
SAMPLE = record(state=("f8", (3, 3)), error=VECTOR, applied=VECTOR, left=NUMBER)

FIRST_GAIN = (5.0, 4.0, 0.2)  # stabilises any lag below 0.9 s
STATE_COSTS = (50.0, 10.0, 0.1)  # where 1 m/s^2 of command costs 1
MAX_ACCELERATION = 3.5  # m/s^2
TURNING = 0.12  # s before a corner at which the next segment begins
WINDOW = 0.1  # s
WINDOWS = 20  # in one update
TONES = (3.1, 7.3, 13.7)  # rad/s of exploration


@kernel
def segment_error(
    points: Array, leg: int, position: Vec, velocity: Vec, reach: float
) -> tuple[int, Vec, float]:
    """The leg to fly, the offset from its end, and the distance from its line.

    Along the leg the offset is at most `reach`, which sets the speed. It does not fade before
    a gentle corner, so that the vehicle keeps that speed.
    """
    while True:
        end = vec(points[leg + 1])
        way, offset = sub(end, vec(points[leg])), sub(position, end)
        onward = sub(vec(points[leg + 2]), end) if leg + 2 < len(points) else ZERO
        heading = scale(way, 1.0 / max(norm(way), 1e-9))
        left, beyond = -dot(offset, heading), norm(onward)
        if beyond == 0.0 or left > 0.02 + TURNING * dot(velocity, heading):
            break
        leg += 1
    aside = add_scaled(offset, heading, left)
    straightness = max(dot(heading, onward), 0.0) / max(beyond, 1e-9)
    rest = beyond + norm(sub(vec(points[len(points) - 1]), add_scaled(end, onward, 1.0)))
    carried = min(reach * straightness**2, rest)
    return leg, add_scaled(aside, heading, -min(left + carried, reach)), norm(aside)


@kernel
def _follow(
    courses: Rows,
    estimates: Rows,
    active: Mask,
    horizon: float,
    period: float,
    exploration: float,
    t: float,
    samples: Rows,
    wanted: Array,
) -> None:
    for index in range(len(courses)):
        course, estimate, sample = courses[index], estimates[index], samples[index]
        position, velocity = vec(estimate["ahead_position"]), vec(estimate["ahead_velocity"])
        gains = course["gains"][:, int(course["clock"] / horizon * KNOTS) % KNOTS]
        reach = course["speed"] * min(gains[0, 1] / gains[0, 0], gains[1, 1] / gains[1, 0])
        leg, error, deviation = segment_error(
            course["points"], course["leg"], position, velocity, reach
        )
        course["clock"] = (course["clock"] + period) % horizon * (leg == course["leg"])
        course["leg"], course["deviation"] = leg, max(course["deviation"], deviation)
        sample["left"] = horizon - course["clock"] if active[index] else 0.0
        for axis in range(3):
            state = (position[axis], velocity[axis], estimate["ahead_acceleration"][axis])
            gain, probe = gains[axis // 2], 0.0
            for tone in TONES:
                probe += math.sin(tone * (t + axis + 0.37 * index))
            probe *= exploration / len(TONES) * min(norm(velocity), 1.0)  # none at rest
            feedback = gain[0] * error[axis] + gain[1] * state[1] + gain[2] * state[2]
            wanted[index, axis], sample["error"][axis] = probe - feedback, error[axis]
            put(sample["state"][axis], state)
        put(wanted[index], limit(vec(wanted[index]), MAX_ACCELERATION))


class Controller:
    """Batched for speed, but no vehicle's row depends on another's."""

    def __init__(self, count: int, period: float, settings: LearningSettings) -> None:
        self._period, self._settings, self._tick = period, settings, 0
        self._steps = max(round(WINDOW / period), 1)
        self._history: Rows = np.zeros((WINDOWS * self._steps + 1, count), SAMPLE)
        self.courses: Rows = np.zeros(count, COURSE)
        self.courses["gains"] = FIRST_GAIN
        self.learners = [[self._learner(), self._learner()] for _ in range(count)]
        self._wanted = np.zeros((count, 3))
        if settings.method != "none":  # compiles
            still = Windows.of(np.ones((1, 2, 3)), np.ones((1, 1, 1)), np.ones(1), period)
            self._learner().learn(still)

    def _learner(self) -> Learner:
        costs, gain = np.diag(STATE_COSTS), np.array([FIRST_GAIN])
        objective = Objective(costs, np.eye(1), 0.5 * costs, self._settings.horizon)
        method = ActorCritic if self._settings.method == "actor-critic" else LeastSquares
        return Learner(method(objective, gain), gain)

    def command(self, situation: Situation) -> Array:
        settings, history, tick = self._settings, self._history, self._tick
        applied = self._wanted if situation.applied is None else situation.applied
        history["applied"][(tick - 1) % len(history)] = applied
        learning = settings.method != "none"
        _follow(
            self.courses,
            situation.estimates,
            situation.active,
            settings.horizon,
            self._period,
            settings.exploration * learning,
            situation.t,
            history[tick % len(history)],
            self._wanted,
        )
        if situation.active.any():
            self._tick += 1
            # The learners take turns, so that a tick has one update at most.
            index, vertical = divmod(tick % (len(history) - 1), 2)
            if learning and tick >= len(history) - 1:
                for each in range(index, len(self.courses), len(history) // 2):
                    self._learn(each, vertical, tick)
        return self._wanted

    def _learn(self, index: int, vertical: int, tick: int) -> None:
        ticks = tick + 1 + self._steps * np.arange(WINDOWS)[:, None] + np.arange(self._steps + 1)
        samples = self._history[ticks % len(self._history), index]
        moving = np.abs(samples["state"][:, 0, :, 1]).max(axis=1) > 0.05  # rest is only noise
        samples = samples[moving & (samples["left"] > 0.0).all(axis=1)]
        if not len(samples):
            return
        axes = slice(2, 3) if vertical else slice(0, 2)
        states = samples["state"]
        # The target moves, so each window keeps the one that it began with.
        states[..., 0] += samples["error"][:, :1] - states[:, :1, :, 0]
        states = states[:, :, axes].swapaxes(1, 2).reshape(-1, self._steps + 1, 3)
        inputs = samples["applied"][:, :-1, axes].swapaxes(1, 2).reshape(-1, self._steps, 1)
        left = samples["left"][:, 0].repeat(len(states) // len(samples))
        learner = self.learners[index][vertical]
        learner.learn(Windows.of(states, inputs, left, self._period))
        self.courses["gains"][index, vertical] = learner.gains[:, 0]
