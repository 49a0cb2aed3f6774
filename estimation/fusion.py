"""Each agent's Kalman tracks of what it senses, and their inverse-variance fusion.

Agents share their own tracks and never the fused ones, so no observation counts twice and a
lost message is made good by the next.
"""

import math

import numpy as np

from flight.kernel import kernel
from flight.records import Array, Mask, Row, Rows
from flight.sensing import BELIEF, PRESENT, TRACK, UNSEEN, Sighting
from flight.vectors import ZERO, add_scaled, put, scale, sub, vec

AGILITY = 0.5  # m^2/s^3 of white acceleration in what can move
FIRST_SPEED = 1.0  # m/s, the doubt about a body's velocity when it comes into view
FORGOTTEN = 1.0  # s unseen, after which a body could be anywhere
EXACT = 1e-8  # m^2; the least variance
OWN_STD = (0.005, 0.05)  # m and m/s, of a vehicle's report on itself
SHARED_ERROR = 0.5  # of the best track's variance; all tracks miss a manoeuvre alike


@kernel
def _spread(track: Row, age: float, agility: float) -> tuple[float, float, float]:
    """The variances and covariance `age` seconds on."""
    both, speed = track["covariance"], track["velocity_variance"]
    return (
        track["position_variance"] + age * (2.0 * both + age * (speed + age * agility / 3.0)),
        both + age * (speed + 0.5 * age * agility),
        speed + age * agility,
    )


@kernel
def _observe(
    tracks: Rows, mobile: Mask, now: float, positions: Array, stds: Array, states: Array
) -> None:
    for index in range(len(tracks)):
        track, seen, noise = tracks[index], vec(positions[index]), stds[index] ** 2 + EXACT
        if states[index] == UNSEEN:
            continue
        age, velocity = now - track["stamp"], vec(track["velocity"])
        if track["state"] != PRESENT or (mobile[index] and age > FORGOTTEN):
            velocity, place, both, speed = ZERO, noise, 0.0, mobile[index] * FIRST_SPEED**2
        else:
            place, both, speed = _spread(track, age, mobile[index] * AGILITY)
            expected = add_scaled(vec(track["position"]), velocity, age)
            surprise, total = sub(seen, expected), place + noise
            seen = add_scaled(expected, surprise, place / total)
            velocity = add_scaled(velocity, surprise, both / total)
            speed -= both * both / total
            place, both = place * noise / total, both * noise / total
        put(track["position"], seen)
        put(track["velocity"], velocity)
        track["position_variance"], track["covariance"] = place, both
        track["velocity_variance"], track["stamp"], track["state"] = speed, now, states[index]


@kernel
def _fuse(tracks: Rows, mobile: Mask, now: float, beliefs: Rows) -> None:
    for index in range(len(beliefs)):
        position = velocity = ZERO
        weights, speed_weights, best, newest, state = 0.0, 0.0, math.inf, -math.inf, UNSEEN
        for agent in range(len(tracks)):
            track = tracks[agent, index]
            age = max(now - track["stamp"], 0.0)
            if track["state"] == UNSEEN or (mobile[index] and age > FORGOTTEN):
                continue
            if track["stamp"] > newest:
                newest, state = track["stamp"], track["state"]
            if track["state"] == PRESENT:
                place, _, speed = _spread(track, age, mobile[index] * AGILITY)
                place, speed = max(place, 1e-3 * EXACT), max(speed, EXACT)
                there = add_scaled(vec(track["position"]), vec(track["velocity"]), age)
                position = add_scaled(position, there, 1.0 / place)
                velocity = add_scaled(velocity, vec(track["velocity"]), 1.0 / speed)
                weights, speed_weights = weights + 1.0 / place, speed_weights + 1.0 / speed
                best = min(best, place)
        belief = beliefs[index]
        belief["known"] = state == PRESENT
        if belief["known"]:
            put(belief["position"], scale(position, 1.0 / weights))
            put(belief["velocity"], scale(velocity, 1.0 / speed_weights))
            belief["std"] = math.sqrt(max(1.0 / weights, mobile[index] * SHARED_ERROR * best))


class Fusion:
    """One agent's. `mobile` says which targets can move."""

    def __init__(self, mobile: Mask) -> None:
        self._mobile = mobile
        self.tracks: Rows = np.zeros(len(mobile), TRACK)
        self._beliefs: Rows = np.zeros(len(mobile), BELIEF)

    def observe(self, now: float, sighting: Sighting) -> None:
        _observe(self.tracks, self._mobile, now, *sighting)

    def know(self, target: int, now: float, position: Array, velocity: Array) -> None:
        """For the agent's own vehicle, which it need not sense."""
        place, speed = OWN_STD
        self.tracks[target] = (position, velocity, place**2, 0.0, speed**2, now, PRESENT)

    def fuse(self, now: float, tracks: Rows) -> Rows:
        """`tracks` has a row of them for each agent. The result is reused."""
        _fuse(tracks, self._mobile, now, self._beliefs)
        return self._beliefs
