"""How near each vehicle comes to other vehicles and to tracked bodies."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from flight.log.reader import LoggedTick
from flight.records import Array, Mask, Phase
from missions.files.mission import Mission


class Moment(NamedTuple):
    t: float
    vehicle: Array  # the position of the one that was nearest to something
    bodies: Array  # those of the tracked bodies
    seen: Mask


def best_positions(tick: LoggedTick) -> tuple[Array, Mask]:
    """Of the vehicles: true ones where the log has them. The mask says which were tracked."""
    estimates = tick.rows["/estimates"]
    return tick.rows.get("/truth", estimates)["position"], estimates["tracked"]


class Clearance:
    """Between bounding spheres, or from a person's column, for the first `count` vehicles."""

    def __init__(self, mission: Mission, count: int) -> None:
        own = [vehicle.model.radius for vehicle in mission.vehicles]
        room = mission.room()
        radii = np.array(own + [body.radius for body in room.tracked])
        self._people = len(own) + np.flatnonzero(room.is_person)
        self._touching = radii[:count, None] + radii
        np.fill_diagonal(self._touching, -np.inf)
        self._count, self._least = count, np.inf
        self.narrowest: Moment | None = None

    def of(self, tick: LoggedTick) -> Array:
        """Infinite for a vehicle on the ground, or with nothing else in sight."""
        positions, seen = best_positions(tick)
        count, vehicles = self._count, len(positions)
        flying = seen[:count] & (tick.rows["/decisions"]["phase"][:count] != Phase.GROUND.value)
        if (movers := tick.rows.get("/truth/movers", tick.rows.get("/movers"))) is not None:
            positions = np.concatenate([positions, movers["position"]])
            seen = np.concatenate([seen, movers["tracked"]])
        apart = cdist(positions[:count], positions)
        if len(people := self._people):
            apart[:, people] = cdist(positions[:count, :2], positions[people, :2])
        nearest = np.where(flying[:, None] & seen, apart - self._touching, np.inf).min(axis=1)
        if nearest[row := nearest.argmin()] < self._least:
            self._least = nearest[row]
            self.narrowest = Moment(tick.t, positions[row], positions[vehicles:], seen[vehicles:])
        return nearest
