"""The `cooperative` task: climb to one height, cross at one speed, and go on to the goals."""

import numpy as np

from flight.arrival import Arrival
from flight.kernel import kernel
from flight.records import Array, Mask, Rows, Situation
from flight.tracking import REFERENCE, TrajectoryTracker, restart, steer
from flight.vectors import ZERO, put, vec
from planning.cooperative.dispatch import Dispatcher
from planning.cooperative.layout import Layout
from planning.cooperative.traffic import level
from planning.goto import ACCELERATION

REVIEW_EVERY = 0.1  # s
NEAR = 0.15  # m from a target at which a vehicle is there
CALM = 0.25  # m/s
BESIDE = 0.3  # m; farther from its anchor, a vehicle moves over before it climbs
ASTRAY = 0.4  # m from its reference at which a vehicle has lost the plan
STUCK_AFTER = 2.0  # s at rest short of its anchor, after which it waits where it is
GATHERING = 3.0  # s for which vehicles that are ready wait for the others


@kernel
def _guide(
    references: Rows,
    estimates: Rows,
    targets: Array,
    cruising: Mask,
    continuing: Mask,
    speed: float,
    dt: float,
) -> None:
    """Steer to the targets. Of a cruising vehicle's target, only the height counts."""
    for index in range(len(targets)):
        own = references[index]
        if cruising[index]:
            own["position"][2] = targets[index, 2]
            own["velocity"][2] = own["acceleration"][2] = 0.0
            continue
        if not continuing[index]:
            restart(own, estimates[index])
        put(own["jerk"], ZERO)
        steer(own, estimates[index], vec(targets[index]), speed, ACCELERATION, dt)


class Cooperative:
    def __init__(
        self,
        fleet: Rows,
        goals: Array,
        layout: Layout,
        dispatcher: Dispatcher,
        period: float,
        speed: float,
        tolerance: float,
    ) -> None:
        self._goals, self._layout, self._dispatcher = goals, layout, dispatcher
        self._period, self._speed = period, speed
        self._tracker = TrajectoryTracker(fleet, period)
        self._arrival = Arrival(goals, tolerance, period)
        self._references = np.zeros(len(fleet), REFERENCE)
        self._targets = np.zeros((len(fleet), 3))
        self._was_active, self._has_flown, self._homing = np.zeros((3, len(fleet)), bool)
        self._calm_for = np.zeros(len(fleet))
        self._review_at = 0.0

    def command(self, situation: Situation) -> Array:
        t, estimates, active = situation.t, situation.estimates, situation.active
        dispatcher, references = self._dispatcher, self._references
        changed = (active != self._was_active).any()
        if changed or (active.any() and t >= self._review_at):
            self._review_at = t + REVIEW_EVERY - 0.5 * self._period
            self._review(situation)
        else:
            dispatcher.work(t, self._period)
        continuing, self._was_active = active & self._was_active, active.copy()
        cruising = dispatcher.cruising
        dispatcher.timetable.sample(t + self._tracker.lead[:, 0], cruising, references)
        _guide(
            references, estimates, self._targets, cruising, continuing, self._speed, self._period
        )
        self._arrival.update(estimates)
        self._arrival.arrived &= self._homing  # one that starts at its goal may yet have to leave
        return self._tracker.follow(references, estimates)

    def done(self) -> Mask:
        return self._arrival.arrived

    def _review(self, situation: Situation) -> None:
        dispatcher, estimates, active = self._dispatcher, situation.estimates, situation.active
        errors = np.abs(level(self._references["position"] - estimates["ahead_position"]))
        lost = dispatcher.cruising & (~active | (errors > ASTRAY))
        resumed = dispatcher.waiting & active & ~self._was_active & self._has_flown
        calm = active & (np.linalg.norm(estimates["velocity"], axis=1) < CALM)
        self._calm_for = (self._calm_for + REVIEW_EVERY) * (calm & dispatcher.waiting)
        aside = np.abs(level(estimates["position"]) - dispatcher.anchors)
        stuck = (aside > NEAR) & (self._calm_for > STUCK_AFTER)
        if (halted := lost | resumed | stuck).any():
            dispatcher.halt(halted, situation)
        self._has_flown |= active

        at_height = np.abs(estimates["position"][:, 2] - self._layout.floor.height) < NEAR
        ready = dispatcher.waiting & calm & at_height & (aside <= NEAR) & ~halted
        gathered = (ready == (dispatcher.waiting & active)).all()
        patient = self._calm_for[ready].max(initial=0.0) < GATHERING
        dispatcher.review(situation, ready & (gathered or not patient))
        self._aim(estimates, active)

    def _aim(self, estimates: Rows, active: Mask) -> None:
        dispatcher, targets, goals = self._dispatcher, self._targets, self._goals
        heights, finishing = estimates["position"][:, 2], dispatcher.finishing
        beside = np.abs(level(estimates["position"]) - dispatcher.anchors) > BESIDE
        targets[:, 0], targets[:, 1] = dispatcher.anchors.real, dispatcher.anchors.imag
        targets[:, 2] = np.where(beside & dispatcher.waiting, heights, self._layout.floor.height)
        targets[finishing, :2] = self._layout.ends[finishing]
        targets[finishing, 2] = goals[finishing, 2]
        # An end may be off its goal to leave others room, so it is left when they have passed.
        self._homing |= finishing & (np.abs(heights - goals[:, 2]) < NEAR)
        self._homing &= (finishing | ~active).all()
        targets[self._homing] = goals[self._homing]
