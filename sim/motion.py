"""What every way of moving a tracked body in the simulator has in common."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

from flight.geometry import Room
from flight.records import Rows
from flight.settings import Name, Settings


@dataclass(frozen=True)
class TrueScene:
    """The true state. A motion model writes `position` and `velocity` of its own `movers`."""

    room: Room
    bodies: Rows  # the vehicles
    movers: Rows  # a MOVER for each of `room.tracked`, at first at its `start`


class MotionModel(Protocol):
    def step(self, t: float, dt: float) -> None:
        """Move its bodies on by `dt`, which may be zero, to `t` seconds into the mission."""


class Motion(Settings):
    """An entry of `sim.motions`."""

    body: Name

    def problem(self, room: Room) -> str | None:
        """Why its body, one of `room.tracked`, cannot move so."""
        return None

    @classmethod
    @abstractmethod
    def model(
        cls,
        motions: Sequence[Self],
        rows: NDArray[np.int64],
        scene: TrueScene,
        rng: np.random.Generator,
    ) -> MotionModel:
        """One motion model for all motions of this class, whose bodies are `scene.movers[rows]`."""
