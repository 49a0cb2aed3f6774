"""Flies each vehicle along its plan with the gain that it has learned."""

import math

import numpy as np

from flight.kernel import kernel
from flight.records import NUMBER, VECTOR, Array, Mask, Rows, Situation, record
from flight.tracking import (
    LEVEL_COSTS,
    REFERENCE,
    VERTICAL_COSTS,
    design_gains,
    effort_cost,
    track,
)
from flight.vectors import add, norm, put, sub, vec
from planning.rrtqx.learning import (
    KNOTS,
    ActorCritic,
    GainLearner,
    LeastSquares,
    Objective,
    Windows,
)
from planning.rrtqx.settings import LearningSettings
from planning.rrtqx.traffic.timetable import PLAN, refer

COURSE = record(
    clock=NUMBER,  # s of the horizon that are used
    error=NUMBER,  # m from the reference
    deviation=NUMBER,  # the most of that since the agent last read it
    squares=NUMBER,  # the sum of its squares over the ticks in which the reference moved
    ticks=NUMBER,
    gains=("f8", (2, KNOTS, 3)),  # level and vertical; on position, velocity and acceleration
)
SAMPLE = record(state=("f8", (3, 3)), applied=VECTOR, left=NUMBER)

WINDOW = 0.1  # s
WINDOWS = 20  # in one update
APART = 3  # ticks between two updates, at least
SMOOTHING = 0.22  # s
FRAME_SPREAD = (0.2, 0.3)  # m and m/s
LIVELY = 0.2  # m/s^2; a window with less is mostly noise
TONES = (3.1, 7.3, 13.7)  # rad/s of exploration


@kernel
def _follow(
    courses: Rows,
    references: Rows,
    gains: Rows,
    fleet: Rows,
    estimates: Rows,
    active: Mask,
    horizon: float,
    period: float,
    exploration: float,
    t: float,
    samples: Rows,
    wanted: Array,
    lead: Array,
) -> None:
    for index in range(len(courses)):
        course, estimate, sample = courses[index], estimates[index], samples[index]
        knot = int(course["clock"] / horizon * KNOTS) % KNOTS
        put(gains[index]["level"], vec(course["gains"][0, knot]))
        put(gains[index]["vertical"], vec(course["gains"][1, knot]))
        put(wanted[index], track(references[index], gains[index], fleet[index], estimate))
        put(lead[index], add(vec(fleet[index]["delay"]), vec(estimate["extra_delay"])))
        error = norm(sub(vec(estimate["ahead_position"]), vec(references[index]["position"])))
        course["error"] = error if active[index] else 0.0
        course["deviation"] = max(course["deviation"], course["error"])
        course["clock"] = (course["clock"] + period) % horizon
        sample["left"] = horizon - course["clock"] if active[index] else 0.0
        moving = min(norm(vec(references[index]["velocity"])), 1.0)  # no probing at rest
        course["squares"] += course["error"] ** 2 * (moving > 0.01)
        course["ticks"] += moving > 0.01 and active[index]
        for axis in range(2 if fleet[index]["has_load"] else 0, 3):
            for tone in TONES:
                probe = math.sin(tone * (t + axis + 0.37 * index))
                wanted[index, axis] += probe * moving * exploration / len(TONES)
        for axis in range(3):
            # The `ahead_` fields rest on the airframe's model, so learning takes the measured ones.
            measured = (estimate["position"], estimate["velocity"], estimate["acceleration"])
            put(sample["state"][axis], (measured[0][axis], measured[1][axis], measured[2][axis]))


def objective_of(vertical: bool, link_delay: float, horizon: float) -> Objective:
    """The trajectory tracker's costs."""
    costs = np.diag(VERTICAL_COSTS if vertical else LEVEL_COSTS) / effort_cost(link_delay)
    return Objective(costs, np.eye(1), 0.5 * costs, horizon)


class LearningController:
    """Batched for speed, but no vehicle's row depends on another's.

    Each starts from its `kept` gains, or else from the trajectory tracker's.
    """

    def __init__(
        self, fleet: Rows, period: float, settings: LearningSettings, kept: dict[int, Array]
    ) -> None:
        count, self._fleet, self._delays = len(fleet), fleet, fleet["delay"] / period
        self._period, self._settings, self._tick = period, settings, 0
        self._steps = max(round(WINDOW / period), 1)
        self._cycle, self._smoothing = WINDOWS * self._steps, round(SMOOTHING / period)
        self._rng = np.random.default_rng(0)  # for the windows' frames alone
        length = self._cycle + self._smoothing + math.ceil(self._delays.max()) + 2
        self._history: Rows = np.zeros((length, count), SAMPLE)
        self._gains, self._lead = design_gains(fleet, period), fleet["delay"].copy()
        self._references: Rows = np.zeros(count, REFERENCE)
        self.plans: Rows = np.zeros(count, PLAN)
        self.widths = np.zeros(count, np.int64)
        self.courses: Rows = np.zeros(count, COURSE)
        self.learners = []
        for index, own in enumerate(self._gains):
            first = kept.get(index, np.array([own["level"][:3], own["vertical"][:3]]))
            self.courses["gains"][index] = first[:, None]
            self.learners.append([self._learner(index, axis, first[axis]) for axis in (0, 1)])
        # A load's swing is no part of the learner's state, so a carrier learns its climb alone.
        self._turns = [(i, a) for i in range(count) for a in range(int(fleet["has_load"][i]), 2)]
        self._wanted = np.zeros((count, 3))
        if settings.method != "none":  # compiles
            still = Windows.of(np.ones((1, 2, 3)), np.ones((1, 1, 1)), np.ones(1), period)
            self._learner(0, 0, np.ones(3)).learn(still)

    def _learner(self, index: int, vertical: int, gain: Array) -> GainLearner:
        settings = self._settings
        objective = objective_of(bool(vertical), self._fleet["link_delay"][index], settings.horizon)
        method = ActorCritic if settings.method == "actor-critic" else LeastSquares
        return GainLearner(method(objective, gain[None]), gain[None])

    def command(self, situation: Situation) -> Array:
        settings, history, tick = self._settings, self._history, self._tick
        applied = self._wanted if situation.applied is None else situation.applied
        history["applied"][(tick - 1) % len(history)] = applied
        learning = settings.method != "none"
        refer(self._references, self.plans, self.widths, situation.now, self._lead)
        _follow(
            self.courses,
            self._references,
            self._gains,
            self._fleet,
            situation.estimates,
            situation.active,
            settings.horizon,
            self._period,
            settings.exploration * learning,
            situation.t,
            history[tick % len(history)],
            self._wanted,
            self._lead,
        )
        if situation.active.any():
            self._tick += 1
            # The learners take turns. In a large team each leaves some of its data unused.
            turn, between = divmod(tick % max(self._cycle, APART * len(self._turns)), APART)
            if learning and tick >= len(history) and turn < len(self._turns) and not between:
                self._learn(*self._turns[turn], tick)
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
