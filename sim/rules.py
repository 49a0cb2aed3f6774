"""Judges a flight by the rules of docs/safety.md, on the true state.

A rule binds only while commands reach the vehicle, and while the tracker gives what it asks for.
"""

from collections.abc import Sequence

import numpy as np

from flight.geometry import Room, distance_to
from flight.kernel import kernel
from flight.records import (
    BITS,
    FLAG,
    NUMBER,
    VECTOR,
    Array,
    Event,
    Lifecycle,
    Mask,
    Row,
    Rows,
    Tick,
    record,
)
from flight.safety.settings import SafetySettings
from flight.vectors import norm_xy, put, sub, vec

RULES = (
    "1: it left the launch test's bounds unproven",
    "2: it climbed while it was believed to be on the floor",
    "3: it climbed blind",
    "3: it flew blind beyond its deadline",
    "4: it was seen far outside the arena, and its motors ran on",
    "5: its motors stopped in the air for no stated cause",
    "6: it flew into a person",
    "7: the flight ended before it had come to rest",
)
CONDUCT = record(
    start=VECTOR,
    last_pose=VECTOR,
    obeyed_for=NUMBER,  # s, as are the next two
    blind_for=NUMBER,
    seen_outside_for=NUMBER,
    lowest=NUMBER,  # its height since it has been blind
    cut_at=NUMBER,  # its height when its motors stopped
    fall=NUMBER,  # m, the longest with its motors off
    broken=BITS,
    running=FLAG,
    guessed=FLAG,  # that it had landed, when its motors stopped
)

TEST_HEIGHT, TEST_REACH = 0.4, 0.6  # m
UNSEEN_HEIGHT = 0.5  # m
BLIND_RISE = 0.25  # m, once a climb has had BRAKING_TIME to end
BRAKING_TIME = 1.0  # s
BLIND_SPEED, BLIND_SLACK = 0.6, 2.0  # m/s and s
OUTSIDE_SLACK = 0.5  # m beyond `flyaway_distance`
REACTION = 0.35  # s
FRESH = 0.15  # s
FALL = 0.15  # m
AT_REST = 0.3  # m/s


@kernel
def _outside_by(point: Array, bounds: Array) -> float:
    level = max(bounds[0, 0] - point[0], point[0] - bounds[1, 0], bounds[0, 1] - point[1])
    return max(level, point[1] - bounds[1, 1], point[2] - bounds[1, 2])


@kernel
def _meets_person(body: Row, shapes: Rows) -> bool:
    carries = body["attached"] and body["load_position"][2] > body["load_ground"] + 0.02
    for index in range(len(shapes)):
        shape = shapes[index]
        if shape["person"] and (
            distance_to(shape, vec(body["position"]), 0.0)[0] < body["radius"]
            or (
                carries
                and distance_to(shape, vec(body["load_position"]), 0.0)[0] < body["load_radius"]
            )
        ):
            return True
    return False


@kernel
def _judge(
    now: float,
    dt: float,
    conducts: Rows,
    bodies: Rows,
    poses: Rows,
    estimates: Rows,
    statuses: Rows,
    bounds: Array,
    shapes: Rows,
    blind_after: float,
    flyaway_distance: float,
    mistakes: Mask,
) -> int:
    """Returns how many rules have been broken so far, roughly."""
    total, deadline = 0, (bounds[1, 2] - bounds[0, 2]) / BLIND_SPEED + BLIND_SLACK
    for index in range(len(bodies)):
        own, body, estimate, pose = conducts[index], bodies[index], estimates[index], poses[index]
        position, lifecycle, mistaken = (
            body["position"],
            statuses[index]["lifecycle"],
            mistakes[index],
        )
        running, sound = body["lift"] > 0.0, body["motor_health"][0] > 0.0
        obeys = body["setpoint_age"] < FRESH and not (body["locked"] or body["handed_over"])
        own["obeyed_for"] = (own["obeyed_for"] + dt) * obeys
        bound = running and sound and own["obeyed_for"] > REACTION

        way = sub(vec(position), vec(own["start"]))
        strays = (mistaken or lifecycle == Lifecycle.PROVING) and way[2] > TEST_HEIGHT
        strays |= mistaken and norm_xy(way) > TEST_REACH  # a sound one may be blown that far
        believed_down = estimate["pose_silence"] < FRESH and not estimate["airborne"]
        unseen = (
            believed_down
            and statuses[index]["steered"]
            and position[2] > body["ground"] + UNSEEN_HEIGHT
        )

        own["blind_for"] = (own["blind_for"] + dt) * (
            bound and estimate["pose_silence"] > blind_after
        )
        braked = own["blind_for"] > BRAKING_TIME
        own["lowest"] = min(own["lowest"], position[2]) if braked else position[2]

        beyond, fresh = (
            _outside_by(position, bounds) - flyaway_distance,
            now - pose["stamp"] < FRESH,
        )
        fresh &= vec(pose["position"]) != vec(own["last_pose"])
        put(own["last_pose"], vec(pose["position"]))
        own["seen_outside_for"] = (own["seen_outside_for"] + dt * fresh) * (beyond > 0.0 and obeys)
        escaped = running and beyond > OUTSIDE_SLACK and own["seen_outside_for"] > REACTION

        if running or own["running"]:
            own["cut_at"] = position[2]
            own["guessed"] = obeys and not (running or mistaken) and lifecycle == Lifecycle.PARKED
        own["running"], fall = running, own["cut_at"] - position[2]
        own["fall"] = max(own["fall"], fall)

        breaches = (
            bound and strays,
            bound and unseen,
            position[2] > own["lowest"] + BLIND_RISE,
            own["blind_for"] > deadline,
            escaped,
            own["guessed"] and fall > FALL,
            bound and _meets_person(body, shapes),
        )
        for rule in range(len(breaches)):
            own["broken"] |= int(breaches[rule]) << rule
        total += own["broken"]
    return total


class RuleCheck:
    def __init__(
        self, names: Sequence[str], bodies: Rows, room: Room, safety: SafetySettings, mistaken: Mask
    ) -> None:
        """The vehicles whose set-up is `mistaken` must not get beyond the launch test."""
        self._names, self._bodies, self._room = names, bodies, room
        self._terms = (safety.mocap_descend, safety.flyaway_distance, mistaken)
        self._conducts: Rows = np.zeros(len(bodies), CONDUCT)
        self._conducts["start"], self._conducts["cut_at"] = bodies["position"], -np.inf
        self._told, self._total, self._t = np.zeros(len(bodies), np.int64), 0, 0.0
        self.falls: Array = self._conducts["fall"]  # m, with the motors off

    def judge(self, tick: Tick) -> list[Event]:
        dt, self._t, room = tick.t - self._t, tick.t, self._room
        seen = (self._bodies, tick.poses, tick.estimates, tick.status, room.bounds, room.shapes)
        total = _judge(tick.t, dt, self._conducts, *seen, *self._terms)
        changed, self._total = total != self._total, total
        return self._news() if changed else []

    def conclude(self) -> list[Event]:
        """Once the flight is over. On MuJoCo a vehicle may rest on an obstacle or another."""
        bodies = self._bodies
        moving = (np.abs(bodies["velocity"][:, 2]) > AT_REST) | (bodies["lift"] > 0.0)
        self._conducts["broken"][moving & ~bodies["on_floor"]] |= 1 << len(RULES) - 1
        return self._news()

    def _news(self) -> list[Event]:
        new, self._told = self._conducts["broken"] & ~self._told, self._conducts["broken"].copy()
        return [
            Event(self._t, "broken_rule", self._names[row], f"rule {words}")
            for row in np.flatnonzero(new).tolist()
            for rule, words in enumerate(RULES)
            if new[row] >> rule & 1
        ]
