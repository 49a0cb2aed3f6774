"""Makes a behaviour of a user's class with one method."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from flight.arrival import Arrival
from flight.errors import Refusal
from flight.records import Array, Mask, Phase, Situation
from flight.vehicles import Vehicle
from missions.tasks.state import Scene, bodies_of, state_of


class Controller(Protocol):
    def command(self, scene: Scene, /) -> ArrayLike:
        """An acceleration for each of `scene.vehicles`: m/s^2, world frame, without gravity."""


def check_controller(controller: object) -> None:
    if isinstance(controller, type):
        raise Refusal(f"a controller is an instance, so write {controller.__name__}()")
    if not callable(getattr(controller, "command", None)):
        raise Refusal(f"a {type(controller).__name__} has no method command(scene)")


class ControllerBehaviour:
    def __init__(
        self,
        controller: Controller,
        vehicles: Sequence[Vehicle],
        tracked: Sequence[str],
        period: float,
        duration: float | None,
        tolerance: float,
    ) -> None:
        self._controller, self._vehicles, self._tracked = controller, vehicles, tracked
        self._period, self._duration, self._t = period, duration, 0.0
        goals = np.array([vehicle.goal or vehicle.start for vehicle in vehicles], float)
        self._arrival = Arrival(goals, tolerance, period)

    def command(self, situation: Situation) -> Array:
        self._t, count = situation.t, len(self._vehicles)
        self._arrival.update(situation.estimates)
        if not situation.active.any():  # before arming, the estimates mean nothing
            return np.zeros((count, 3))
        phases = np.where(situation.active, Phase.TASK.value, Phase.HOLD.value)
        states = tuple(
            state_of(vehicle.name, estimate, phase, vehicle.goal)
            for vehicle, estimate, phase in zip(
                self._vehicles, situation.estimates, phases, strict=True
            )
        )
        scene = Scene(self._t, self._period, states, bodies_of(self._tracked, situation.movers))
        wanted = np.array(self._controller.command(scene), float, ndmin=2)
        if wanted.shape != (count, 3):
            raise ValueError(
                f"{type(self._controller).__name__}.command() must return x, y, z for each of "
                f"{count} vehicles, not the shape {wanted.shape}"
            )
        return wanted

    def done(self) -> Mask:
        if self._duration is None:
            return self._arrival.arrived
        return np.full(len(self._vehicles), self._t >= self._duration)
