"""Flies each vehicle along its segment with the gain that it has learned."""

import math

import numpy as np

from flight.kernel import kernel
from flight.records import INDEX, NUMBER, VECTOR, Array, Mask, Rows, Situation, record
from flight.vectors import ZERO, Vec, add_scaled, dot, limit, norm, put, scale, sub, vec
from planning.rrtqx.learning import (
    KNOTS,
    ActorCritic,
    GainLearner,
    LeastSquares,
    Objective,
    Windows,
)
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
SAMPLE = record(state=("f8", (3, 3)), applied=VECTOR, left=NUMBER)

FIRST_GAIN = (5.0, 4.0, 0.2)  # stabilises any lag below 0.9 s
STATE_COSTS = (50.0, 10.0, 0.1)  # where 1 m/s^2 of command costs 1
MAX_ACCELERATION = 3.5  # m/s^2
TURNING = 0.12  # s before a corner at which the next segment begins
WINDOW = 0.1  # s
WINDOWS = 20  # in one update
SMOOTHING = 0.22  # s
FRAME_SPREAD = (0.2, 0.3)  # m and m/s
LIVELY = 0.2  # m/s^2; a window with less is mostly noise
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
            gain, probe = gains[axis // 2], 0.0
            for tone in TONES:
                probe += math.sin(tone * (t + axis + 0.37 * index))
            probe *= exploration / len(TONES) * min(norm(velocity), 1.0)  # none at rest
            feedback = gain[0] * error[axis] + gain[1] * velocity[axis]
            feedback += gain[2] * estimate["ahead_acceleration"][axis]
            wanted[index, axis] = probe - feedback
            # The `ahead_` fields rest on the airframe's model, so learning takes the measured ones.
            measured = (estimate["position"], estimate["velocity"], estimate["acceleration"])
            put(sample["state"][axis], (measured[0][axis], measured[1][axis], measured[2][axis]))
        put(wanted[index], limit(vec(wanted[index]), MAX_ACCELERATION))


class LearningController:
    """Batched for speed, but no vehicle's row depends on another's."""

    def __init__(self, delays: Array, period: float, settings: LearningSettings) -> None:
        """`delays` has the seconds from each vehicle's command to its effect, on each axis."""
        count, self._delays = len(delays), delays / period
        self._period, self._settings, self._tick = period, settings, 0
        self._steps = max(round(WINDOW / period), 1)
        self._cycle, self._smoothing = WINDOWS * self._steps, round(SMOOTHING / period)
        self._rng = np.random.default_rng(0)  # for the windows' frames alone
        kept = self._cycle + self._smoothing + math.ceil(self._delays.max()) + 2
        self._history: Rows = np.zeros((kept, count), SAMPLE)
        self.courses: Rows = np.zeros(count, COURSE)
        self.courses["gains"] = FIRST_GAIN
        self.learners = [[self._learner(), self._learner()] for _ in range(count)]
        self._wanted = np.zeros((count, 3))
        if settings.method != "none":  # compiles
            still = Windows.of(np.ones((1, 2, 3)), np.ones((1, 1, 1)), np.ones(1), period)
            self._learner().learn(still)

    def _learner(self) -> GainLearner:
        costs, gain = np.diag(STATE_COSTS), np.array([FIRST_GAIN])
        objective = Objective(costs, np.eye(1), 0.5 * costs, self._settings.horizon)
        method = ActorCritic if self._settings.method == "actor-critic" else LeastSquares
        return GainLearner(method(objective, gain), gain)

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
            index, vertical = divmod(tick % self._cycle, 2)
            if learning and tick >= len(history):
                for each in range(index, len(self.courses), self._cycle // 2):
                    self._learn(each, vertical, tick)
        return self._wanted

    def _learn(self, index: int, vertical: int, tick: int) -> None:
        learner, windows = self.learners[index][vertical], self._windows(index, vertical, tick)
        if len(windows.left):
            learner.learn(windows)
            self.courses["gains"][index, vertical] = learner.gains[:, 0]

    def _windows(self, index: int, vertical: int, tick: int) -> Windows:
        """A linear plant's equations still hold when smoothed, and in any frame at steady speed.

        Smoothing takes the noise out of the acceleration. A frame of its own for each window
        keeps position and velocity from telling the same story, as they do in a cruise.
        """
        history, axes = self._history[:, index], slice(2, 3) if vertical else slice(0, 2)
        ticks = np.arange(tick - self._cycle - self._smoothing, tick + 1)
        late, share = divmod(self._delays[index, 2 * vertical], 1.0)
        samples, sent = history[ticks % len(history)], ticks - int(late)
        newer, older = (history["applied"][(sent - back) % len(history)] for back in (0, 1))
        signals = np.dstack([samples["state"], newer + share * (older - newer)])[:, axes]
        sums = signals.cumsum(axis=0)
        smooth = (sums[self._smoothing :] - sums[: -self._smoothing]) / self._smoothing
        rows = self._steps * np.arange(WINDOWS)[:, None] + np.arange(self._steps + 1)
        windows = smooth[rows].swapaxes(1, 2).reshape(-1, self._steps + 1, 4)
        shifts = self._rng.normal(0.0, FRAME_SPREAD, (len(windows), 2)) - windows[:, 0, :2]
        windows[..., :2] += shifts[:, None]
        windows[..., 0] += shifts[:, 1:] * self._period * np.arange(self._steps + 1)
        left = samples["left"][rows[:, 0]].repeat(len(windows) // WINDOWS)
        useful = (abs(windows[..., 2:]).max(axis=(1, 2)) > LIVELY) & (samples["left"] > 0.0).all()
        windows, left = windows[useful], left[useful]
        return Windows.of(windows[..., :3], windows[:, :-1, 3:], left, self._period)
