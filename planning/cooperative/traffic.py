"""The bodies that a plan must keep clear of but cannot steer."""

from dataclasses import dataclass

import numpy as np

from flight.geometry import Room
from flight.records import Array, Mask, Rows
from planning.cooperative.layout import Layout
from planning.cooperative.scene import MAX_BODIES, MAX_VEHICLES

STILL = 0.1  # m/s; anything slower is taken to stay where it is
CLIMB_TIME = 2.0  # s for which a tracked body is expected to keep climbing
SPARE = 0.1  # m beyond the safety margin
TRIGGER = 0.85  # share of the separation; less than all of it, so that noise replans nothing


@dataclass(frozen=True)
class Traffic:
    """Places and velocities are complex, x + iy. `widths` is [vehicle, body]."""

    names: list[str]
    places: Array
    velocities: Array
    widths: Array  # m that a hovering vehicle needs from it; zero if it passes over it

    @classmethod
    def of_movers(cls, movers: Rows, room: Room, layout: Layout, vehicles: Array) -> "Traffic":
        """The tracked bodies that reach up to the flight, or as many as fit, nearest first.

        Each reaches down to the floor, since somebody may carry it. A person reaches up too.
        """
        scale, height = layout.scale, layout.floor.height
        names, radii = [body.name for body in room.tracked], [body.radius for body in room.tracked]
        now = np.where(room.is_person, np.inf, movers["position"][:, 2])
        later = now + CLIMB_TIME * movers["velocity"][:, 2]
        below = height - scale.hanging[:, None] - np.maximum(now, later)
        needed = np.array(radii) + scale.radii[:, None] + scale.margin
        rise = np.maximum(below - SPARE, 0.0)
        widths = np.sqrt(np.maximum(needed**2 - rise**2, 0.0))
        places, velocities = level(movers["position"]), level(movers["velocity"])
        kept = np.flatnonzero(movers["tracked"] & widths.any(axis=0))
        nearest = np.abs(places[kept] - vehicles[:, None]).min(axis=0).argsort()
        kept = kept[nearest[: MAX_BODIES - MAX_VEHICLES]]
        moving = velocities[kept] * (np.abs(velocities[kept]) > STILL)
        return cls([names[index] for index in kept], places[kept], moving, widths[:, kept])

    def with_vehicles(
        self, which: Mask, places: Array, names: list[str], widths: Array
    ) -> "Traffic":
        """With these vehicles added, standing at their `places`."""
        widths = widths * ~np.eye(len(which), dtype=bool)
        return Traffic(
            self.names + [names[index] for index in np.flatnonzero(which)],
            np.concatenate([self.places, places[which]]),
            np.concatenate([self.velocities, np.zeros(which.sum())]),
            np.hstack([self.widths, widths[:, which]]),
        )

    def _from_ends(self, layout: Layout) -> Array:
        """How far each body that stands still is from each vehicle's end."""
        distances = np.abs(self.places - level(layout.ends)[:, None])
        return np.where(self.velocities == 0.0, distances, np.inf)

    def blocks_end(self, layout: Layout) -> Mask:
        """[vehicle, body]"""
        return (self._from_ends(layout) < self.widths) & (self.widths > 0.0)

    def separation(self, layout: Layout) -> Array:
        """[vehicle, body]. It is less for a body that stands near the vehicle's end."""
        scale = layout.scale
        at_end = np.maximum(self._from_ends(layout) - scale.capture, self.widths - scale.capture)
        passing = scale.separation(self.widths, np.abs(self.velocities))
        return np.minimum(passing, at_end) * (self.widths > 0.0)

    def conflicts(self, layout: Layout, paths: Array, times: Array, moving: Mask) -> Array:
        """[vehicle, body]: the first of `times` at which `paths`, [time, vehicle], come too near.

        As in planning, a vehicle that is too near already may move on, if it comes no nearer.
        """
        distances = np.abs(
            paths[..., None] - (self.places + times[:, None, None] * self.velocities)
        )
        limits = TRIGGER * np.minimum(self.separation(layout), distances[0])
        near = (distances < limits) & moving[..., None]
        return np.where(near, times[:, None, None], np.inf).min(axis=0)


def level(vectors: Array) -> Array:
    return vectors[..., 0] + 1j * vectors[..., 1]
