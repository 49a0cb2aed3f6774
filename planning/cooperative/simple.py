"""The paper's two simple schemes, in which every vehicle decides alone.

A vehicle whose velocity lies in another's velocity obstacle turns away, and otherwise steers back
to its route. In the randomised scheme, chance decides how hard it turns and when it goes back.
"""

import math

import numpy as np

from flight.kernel import kernel
from flight.records import Array, Row, Rows
from flight.vectors import clip
from planning.cooperative.acting import Rollout
from planning.cooperative.motion import PIVOT, closest, on_leg, room_at
from planning.cooperative.scene import MAX_TURN, Job, Plan, TrafficScene

HORIZON = 6.0  # strides within which a velocity obstacle counts
WIDENING = 1.5  # of a velocity obstacle, over the separation
REJOIN = 2.0  # strides ahead on its route at which a vehicle aims
GENTLEST = 0.5  # share of a full turn, in the randomised scheme
LINGERING = 0.25  # its chance, in each step, of not yet steering back
LAST_STRETCH = 12.0  # strides before its end, where a vehicle never lingers


@kernel
def _threat(rules: Row, states: Rows, index: int, time: float, horizon: float) -> float:
    """1 to turn left from the most imminent collision, -1 to turn right, 0 if there is none."""
    own, soonest, side = states[index], math.inf, 0.0
    east, north = math.cos(own["heading"]), math.sin(own["heading"])
    for body in range(rules["bodies"]):
        if body < len(states):
            other = states[body]
            if body == index or (other["done"] and not rules["parks"]):
                continue
            moving = 0.0 if other["done"] else 1.0
            x, y = other["x"], other["y"]
            dx, dy = moving * math.cos(other["heading"]), moving * math.sin(other["heading"])
        else:
            line = rules["others"][body]
            x, y, dx, dy = line[0] + time * line[2], line[1] + time * line[3], line[2], line[3]
        x, y, dx, dy = x - own["x"], y - own["y"], dx - east, dy - north
        when, square = closest(x, y, dx, dy, horizon)
        if 0.0 < when < soonest and square < (WIDENING * rules["separation"][index, body]) ** 2:
            passes_left = (y + when * dy) * east - (x + when * dx) * north > -1e-9
            soonest, side = when, -1.0 if passes_left else 1.0
    return side


@kernel
def _homing(rules: Row, index: int, own: Row) -> float:
    leg = rules["legs"][index, own["leg"]]
    along, aside = on_leg(leg, own["x"], own["y"])
    ahead = min(REJOIN * rules["stride"], leg["length"] - along)
    wanted = math.atan2(leg["north"], leg["east"]) + math.atan2(-aside, ahead)
    return (wanted - own["heading"] + math.pi) % (2.0 * math.pi) - math.pi


@kernel
def _decide(
    table: Rows, field: Array, states: Rows, time: float, chance: Array, turns: Array
) -> None:
    """`chance` has, for each vehicle, its share of a full turn and whether it lingers."""
    rules = table[0]
    stride = rules["stride"]
    for index in range(len(states)):
        own = states[index]
        x, y = own["x"], own["y"]
        left = math.hypot(x - rules["ends"][index, 0], y - rules["ends"][index, 1])
        side = _threat(rules, states, index, time, min(HORIZON * stride, left))
        x += min(2.0 * stride, left) * math.cos(own["heading"])
        y += min(2.0 * stride, left) * math.sin(own["heading"])
        blocked = room_at(rules, field, index, x, y) < 0.0
        if side and not blocked:
            turns[index] = side * chance[index, 0] * MAX_TURN
        elif chance[index, 1] and not blocked and left > LAST_STRETCH * stride:
            turns[index] = 0.0
        else:
            turns[index] = clip(_homing(rules, index, own), -MAX_TURN, MAX_TURN)
        if own["resting"]:
            turns[index] /= PIVOT


def steer_alone(scene: TrafficScene, rng: np.random.Generator | None) -> Job[Plan]:
    """The randomised scheme, or without `rng` the original one. It flies on after a collision."""
    rollout, count, unharmed = Rollout(scene), len(scene.start), True
    chance, turns = np.tile((1.0, 0.0), (rollout.limit, count, 1)), np.zeros(count)
    if rng:
        chance[..., 0] = rng.uniform(GENTLEST, 1.0, chance.shape[:2])
        chance[..., 1] = rng.random(chance.shape[:2]) < LINGERING
    while not rollout.arrived and rollout.step < rollout.limit:
        states = rollout.states[rollout.step]
        _decide(scene.table, scene.field, states, rollout.time, chance[rollout.step], turns)
        unharmed &= not rollout.attempt(turns)
        rollout.step += 1
        yield 20 + scene.effort // 8
    return rollout.plan("randomised" if rng else "simple", unharmed)
