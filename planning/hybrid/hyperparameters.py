"""What `volary train masac --set` can change."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from flight.settings import Settings
from planning.hybrid.world import Observation, observation_size

MAX_WEIGHTS = 180_000  # so that the policy's file is under 1 MiB

Width = Annotated[int, Field(ge=1, le=1024)]
Widths = Annotated[tuple[Width, ...], Field(min_length=1, max_length=4)]
Share = Annotated[float, Field(gt=0, le=1)]

# Table I and section IV-A.
PUBLISHED: dict[str, Any] = {
    "observation": "published",
    "robots": 3,
    "varied_scenes": False,
    "collision_ends_return": False,
    "actor": [500, 128],
    "critic": [1024, 512, 300],
    "batch": 2048,
    "episodes": 50_000,
    "warm_up": 1_000,
    "steps": 50,
    "update_interval": 50,
    "memory": 1_000_000,
    "final_learning_rate": 1e-3,
    "tau": 0.005,
    "target_entropy": -12.0,
}


class Hyperparameters(Settings):
    preset: Literal["compact", "published"] = "compact"
    observation: Observation = "nearest"
    robots: Annotated[int, Field(ge=2, le=16)] = 8
    varied_scenes: bool = True  # of many densities, with meetings and robots that never move
    collision_ends_return: bool = True
    actor: Widths = (96, 96)
    critic: Widths = (128, 96)
    batch: Annotated[int, Field(ge=1, le=8192)] = 64  # steps of a whole team
    episodes: Annotated[int, Field(ge=1, le=10_000_000)] = 40_000
    warm_up: Annotated[int, Field(ge=0)] = 200  # episodes of random actions, without updates
    steps: Annotated[int, Field(ge=1, le=200)] = 40  # in an episode
    update_interval: Annotated[int, Field(ge=1, le=1000)] = 16  # steps for each update
    memory: Annotated[int, Field(ge=8_000, le=2_000_000)] = 128_000  # steps
    learning_rate: Share = 1e-3
    final_learning_rate: Share = 5e-5
    discount: Annotated[float, Field(gt=0, lt=1)] = 0.985
    tau: Share = 0.01
    temperature: Annotated[float, Field(gt=0, le=10)] = 0.01  # at the start
    target_entropy: Annotated[float, Field(ge=-100, le=1)] = -2.0
    reward_scale: Annotated[float, Field(gt=0, le=100)] = 0.1

    @model_validator(mode="before")
    @classmethod
    def _preset_fills_the_rest(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("preset") == "published":
            return PUBLISHED | given
        return given

    @model_validator(mode="after")
    def _gives_a_usable_policy(self) -> Self:
        if self.warm_up >= self.episodes:
            raise ValueError(f"warm_up ({self.warm_up}) must be below episodes ({self.episodes})")
        sizes = [observation_size(self.observation, self.robots), *self.actor, 4]
        if sum((inputs + 1) * outputs for inputs, outputs in pairwise(sizes)) > MAX_WEIGHTS:
            raise ValueError(f"an actor may have {MAX_WEIGHTS:,} weights at most")
        return self
