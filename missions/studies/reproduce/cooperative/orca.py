"""ORCA, from pyrvo, on the paper's conflicts: as it is, and within the paper's limits of motion."""

from typing import Any

import numpy as np

from flight.records import Array, Mask
from missions.studies.reproduce.cooperative.conflicts import (
    ON_PATH,
    SEPARATION,
    SIDE,
    STRIDE,
    Judgement,
    distances,
    scene_of,
)
from planning.cooperative.acting import Rollout
from planning.cooperative.scene import MAX_TURN, Plan

# The time horizon in s, and the radius as a multiple of the vehicle's, tuned for success.
FREE = (12.0, 1.01)
STEERED = (3.0, 1.3)
FREE_STEP = 0.25  # s
REJOIN = STRIDE  # m ahead on its path at which a steered vehicle aims
TIME_LIMIT = 120.0  # s


class _Solver:
    """Places and velocities are complex. STRIDE is also the speed, as a step is one second."""

    def __init__(self, count: int, step: float, horizon: float, widening: float) -> None:
        import pyrvo

        radius = 0.5 * SEPARATION * widening
        self._simulator: Any = pyrvo.RVOSimulator(
            step, 2.0 * SIDE, count, horizon, horizon, radius, STRIDE
        )
        for _ in range(count):
            self._simulator.add_agent((0.0, 0.0))

    def look_ahead(self, horizons: Array) -> None:
        for index, horizon in enumerate(horizons):
            self._simulator.set_agent_time_horizon(index, horizon)

    def choose(self, places: Array, velocities: Array, wanted: Array, present: Mask) -> Array:
        simulator, count = self._simulator, len(places)
        places = np.where(present, places, 10.0 * SIDE * (1 + np.arange(count)))
        for index, (place, velocity, want) in enumerate(
            zip(places, velocities, wanted, strict=True)
        ):
            simulator.set_agent_position(index, (place.real, place.imag))
            simulator.set_agent_velocity(index, (velocity.real, velocity.imag))
            simulator.set_agent_pref_velocity(index, (want.real, want.imag))
        simulator.do_step()
        chosen = (simulator.get_agent_velocity(index) for index in range(count))
        return np.array([complex(each.x, each.y) for each in chosen]) * present


def fly_freely(paths: Array) -> Judgement:
    """Vehicles may slow down and turn at once, and need only reach their exits."""
    places, exits = (paths @ (1.0, 1j)).T
    lengths, orca = np.abs(exits - places), _Solver(len(paths), FREE_STEP, *FREE)
    velocities, present = STRIDE * (exits - places) / lengths, np.ones(len(paths), bool)
    tracks, presence = [places], [present]
    while present.any() and len(tracks) * FREE_STEP < TIME_LIMIT:
        wanted = (exits - places) / np.maximum(np.abs(exits - places) / STRIDE, FREE_STEP)
        velocities = orca.choose(places, velocities, wanted, present)
        places = places + FREE_STEP * velocities
        tracks.append(places)
        presence.append(present)
        present = present & (np.abs(exits - places) > ON_PATH)
    collided = bool(distances(np.array(tracks), np.array(presence)).min() < SEPARATION)
    flown = np.abs(np.diff(tracks, axis=0)).sum(axis=0) + np.abs(exits - places)
    detours = np.maximum(flown / lengths - 1.0, 0.0)
    return Judgement(collided, not (collided or present.any()), detours, np.array(tracks))


def steer(paths: Array) -> Plan:
    """Vehicles keep their speed, and turn towards ORCA's velocity as hard as they may."""
    starts, exits = (paths @ (1.0, 1j)).T
    ways = (exits - starts) / np.abs(exits - starts)
    rollout, orca, unharmed = Rollout(scene_of(paths)), _Solver(len(paths), 1.0, *STEERED), True
    while not rollout.arrived and rollout.step < rollout.limit:
        states = rollout.states[rollout.step]
        places, headings = states["x"] + 1j * states["y"], np.exp(1j * states["heading"])
        orca.look_ahead(np.clip(abs(exits - places) / STRIDE, 1.0, STEERED[0]))  # not past the exit
        aims = ways * (REJOIN - 1j * ((places - starts) / ways).imag)
        chosen = orca.choose(places, STRIDE * headings, STRIDE * aims / abs(aims), ~states["done"])
        unharmed &= not rollout.attempt(np.clip(np.angle(chosen / headings), -MAX_TURN, MAX_TURN))
        rollout.step += 1
    return rollout.plan("orca", unharmed)
