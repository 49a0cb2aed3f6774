"""What stays the same through a flight, as much of the mission as the view draws."""

from typing import TYPE_CHECKING, Self

from flight.geometry import Box, Obstacle
from flight.settings import Settings
from flight.vehicles import Rover, Vehicle

if TYPE_CHECKING:  # importing every task would double the time that the view takes to start
    from missions.files.mission import Mission


class ViewLayout(Settings):
    arena: Box
    vehicles: tuple[Vehicle, ...]
    rovers: tuple[Rover, ...]
    obstacles: tuple[Obstacle, ...]  # the tracked ones end with the crowd, then the rovers
    crowd: int

    @classmethod
    def of(cls, mission: "Mission") -> Self:
        return cls(
            arena=mission.arena,
            vehicles=mission.vehicles,
            rovers=mission.rovers,
            obstacles=tuple(mission.room().obstacles),
            crowd=mission.sim.crowd.count if mission.sim.crowd else 0,
        )
