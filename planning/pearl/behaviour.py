"""Flies a team's learned preferences from the loop's estimates."""

import numpy as np

from flight.actuation import drift
from flight.arrival import Arrival
from flight.geometry import Room
from flight.kernel import kernel
from flight.records import Array, Mask, Rows, Situation
from flight.vectors import clip, put, sub, vec
from planning.pearl.greedy import Greedy
from planning.pearl.guides import Guide
from planning.pearl.model import STATE
from planning.pearl.team import POSITION, VELOCITY, PearlTeam

LEFT_TO_POLICY = 0.7  # of its largest action
RESERVE = 0.75  # of it, that a level wind must leave for correcting errors


@kernel
def _observe(
    fleet: Rows,
    estimates: Rows,
    published: bool,
    most: Array,
    states: Rows,
    drifts: Array,
    gusts: Array,
) -> None:
    for index in range(len(fleet)):
        estimate, state = estimates[index], states[index]
        pushed = drift(fleet[index], estimate)
        if not published:  # what would use up the policy's actions is left to the loop
            (x, y, z), top = pushed, LEFT_TO_POLICY * most[index, 0]
            pushed = (clip(x, -top, top), clip(y, -top, top), clip(z, -top, top))
        put(drifts[index], pushed)
        for axis in range(3):
            gusts[index, axis] = np.sqrt(estimate["disturbance_variance"][axis])
        if published:
            put(state["position"], vec(estimate["position"]))
            put(state["velocity"], vec(estimate["velocity"]))
            swing, rate = estimate["swing"], estimate["swing_rate"]
        else:
            put(state["position"], vec(estimate["ahead_position"]))
            put(state["velocity"], vec(estimate["ahead_velocity"]))
            put(state["thrust"], sub(vec(estimate["ahead_acceleration"]), pushed))
            swing, rate = estimate["ahead_swing"], estimate["ahead_swing_rate"]
        put(state["swing"], (swing[0], swing[1], 0.0))
        put(state["swing_rate"], (rate[0], rate[1], 0.0))


class Pearl:
    """The team is the fleet, and then the rovers, which are the last of the tracked bodies."""

    def __init__(
        self,
        team: PearlTeam,
        greedy: Greedy,
        guide: Guide,
        fleet: Rows,
        room: Room,
        period: float,
        tolerance: float,
    ) -> None:
        self._team, self._greedy, self._guide = team, greedy, guide
        self._fleet, self._room, self._tolerance = fleet, room, tolerance + team.leeway()
        count, self._published = len(team.robots), team.roles[0].published
        self._lead = 0.0 if self._published else float(fleet["delay"][:, 0].max())
        self._states: Rows = np.zeros(count, STATE)
        self._drifts, self._gusts = np.zeros((count, 3)), np.zeros((count, 3))
        self._reserve = None if self._published else greedy.upper * (RESERVE, RESERVE, 0.0)
        self._active = np.ones(count, bool)
        self._rovers = self._states[len(fleet) :]
        lags = np.array([robot.dynamics.horizontal_lag for robot in team.robots[len(fleet) :]])
        self._rover_response = 1.0 - np.exp(-period / lags)[:, None]
        self._anchors = np.zeros((len(fleet), 3))
        self._arrival = Arrival(self._anchors, self._tolerance, period)
        self._rovers_arrived = not len(self._rovers)

    def command(self, situation: Situation) -> Array:
        team, states, count, rovers = self._team, self._states, len(self._fleet), self._rovers
        estimates, movers, bodies = situation.estimates, situation.movers, None
        _observe(
            self._fleet,
            estimates,
            self._published,
            self._greedy.upper,
            states,
            self._drifts,
            self._gusts,
        )
        self._room.at(situation.now)
        if len(movers):
            bodies = np.stack([movers["position"], movers["velocity"]], axis=1)
            bodies[:, 0] += self._lead * bodies[:, 1]
            self._room.move(bodies[:, 0], bodies[:, 1])
            rovers["position"], rovers["velocity"] = bodies[len(bodies) - len(rovers) :].swapaxes(
                0, 1
            )
        self._active[:count], self._active[count:] = situation.active, situation.active.all()
        goals = self._guide.goals(situation.t + self._lead, states["position"], self._active)
        shapes = self._room.shapes[: len(self._room.shapes) - len(rovers)]
        views, near = team.view(states, goals, bodies, shapes, self._active)
        if self._guide.final or situation.now == 0.0:  # the call before arming compiles it
            self._judge(estimates, views)
        actions = self._greedy.choose(views, near, self._drifts, self._gusts, self._reserve)
        if len(rovers):  # a rover has no accelerometer, so its lag is only modelled
            rovers["thrust"] += self._rover_response * (actions[count:] - rovers["thrust"])
        # The policy answers the disturbance itself, so undo the loop's making up for it.
        return actions + self._drifts

    def _judge(self, estimates: Rows, views: Rows) -> None:
        count, anchors = len(self._fleet), self._team.anchors
        self._anchors[:] = anchors[:count, POSITION] - self._lead * anchors[:count, VELOCITY]
        self._arrival.update(estimates)
        if not self._rovers_arrived:
            errors = np.linalg.norm(views["position"][count:], axis=1)
            self._rovers_arrived = bool((errors < self._tolerance).all())

    def done(self) -> Mask:
        return self._arrival.arrived & self._rovers_arrived
