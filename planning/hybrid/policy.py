"""A trained actor and its file. It runs on NumPy alone."""

import base64
from collections.abc import Sequence
from functools import cached_property
from importlib import resources
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from flight.records import Array
from flight.settings import Settings
from planning.hybrid import world
from planning.hybrid.world import Observation, Robots, Tensor

Layers = Sequence[tuple[Tensor, Tensor]]  # weights and bias
LOG_STD = (-5.0, 1.0)
LARGEST_WEIGHT = 1e6


def forward(layers: Layers, inputs: Tensor) -> Tensor:
    xp = inputs.__array_namespace__()
    for weights, bias in layers[:-1]:
        inputs = inputs @ weights + bias
        inputs = xp.where(inputs > 0.0, inputs, 0.0)
    return inputs @ layers[-1][0] + layers[-1][1]


def gaussian(layers: Layers, observations: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and the log of the deviation that equation 7 squashes."""
    outputs, (low, high) = forward(layers, observations), LOG_STD
    share = (outputs.__array_namespace__().tanh(outputs[..., 2:]) + 1.0) / 2.0
    return outputs[..., :2], low + (high - low) * share


class Layer(Settings):
    inputs: Annotated[int, Field(ge=1)]
    outputs: Annotated[int, Field(ge=1)]
    values: str  # base64 of little-endian float32: a row for each input, then the bias

    @classmethod
    def of(cls, weights: Tensor, bias: Tensor) -> Self:
        values = base64.b64encode(np.vstack([weights, bias]).astype("<f4").tobytes()).decode()
        return cls(inputs=len(weights), outputs=len(bias), values=values)

    def arrays(self) -> tuple[Array, Array]:
        data = base64.b64decode(self.values, validate=True)
        if len(data) != 4 * (self.inputs + 1) * self.outputs:
            raise ValueError(f"the values do not fill {self.inputs} by {self.outputs} and a bias")
        values = np.frombuffer(data, "<f4")
        if not (np.abs(values) <= LARGEST_WEIGHT).all():
            raise ValueError(f"a weight is not finite, or is beyond {LARGEST_WEIGHT:g}")
        rows = values.astype(float).reshape(-1, self.outputs)
        return rows[:-1], rows[-1]


class Policy(Settings):
    version: Literal[1] = 1
    task: Literal["hybrid"] = "hybrid"
    observation: Observation
    robots: Annotated[int, Field(ge=2)]  # in training; `published` fits this many only
    seed: int
    episodes: int
    layers: Annotated[list[Layer], Field(min_length=1, max_length=32)]

    @model_validator(mode="after")
    def _layers_connect(self) -> Self:
        size = world.observation_size(self.observation, self.robots)
        for index, layer in enumerate(self.layers):
            if layer.inputs != size:
                raise ValueError(f"layer {index} has {layer.inputs} inputs, and is given {size}")
            size = len(layer.arrays()[1])
        if size != 4:
            raise ValueError(f"the last layer has {size} outputs, not 4")
        return self

    @cached_property
    def _arrays(self) -> Layers:
        return [layer.arrays() for layer in self.layers]

    def pushes(self, robots: Robots, seen: Array | None = None) -> Array:
        """Each robot's likeliest action in the world's frame, from its own observation alone."""
        mean, _ = gaussian(self._arrays, world.observe(robots, self.observation, seen))
        return world.push(robots, np.tanh(mean), self.observation)

    def step(self, robots: Robots) -> Robots:
        return world.advance(robots, self.pushes(robots))


def shipped_policy() -> Policy:
    return Policy.model_validate_json((resources.files(__package__) / "policy.json").read_bytes())
