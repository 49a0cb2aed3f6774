"""What a mission may say about how its agents plan and learn."""

from typing import Annotated, Literal

from pydantic import Field

from flight.settings import Name, Settings

Gain = tuple[float, float, float]  # on position, velocity and acceleration


class LearningSettings(Settings):
    method: Literal["least-squares", "actor-critic", "none"] = "least-squares"
    horizon: Annotated[float, Field(ge=5, le=30)] = 10.0  # s, T
    exploration: Annotated[float, Field(ge=0, le=2)] = 0.6  # m/s^2 at most
    gains: dict[Name, tuple[Gain, Gain]] = Field(
        default_factory=dict
    )  # level and vertical, at first


class PlannerSettings(Settings):
    strategy: Literal["level-infinity", "level-1"] = "level-infinity"
    nodes: Annotated[int, Field(ge=200, le=10_000)] = 2000  # at most, in each agent's graph
    horizon: Annotated[float, Field(ge=0.5, le=4)] = 1.5  # s of another's motion that are avoided
    swerve: Annotated[float, Field(ge=0, le=5)] = 0.3  # m/s^2 that widen a reachable set
    window: Annotated[float, Field(gt=0, lt=1)] = (
        0.9  # rho: the share of a leg that corners may take
    )
    wait: Annotated[float, Field(ge=0, le=60)] = 0.0  # s of waiting that justify no detour
    unfreeze: bool = True
    patience: Annotated[float, Field(ge=1, le=3600)] = 10.0  # s without a path before giving up
