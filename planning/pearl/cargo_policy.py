"""A trained cargo policy, as it is saved, and the training that makes one."""

from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from flight.errors import Refusal
from flight.records import Array, Row, Rows
from flight.settings import NonNegative, Positive, Settings
from planning.pearl import cargo_model
from planning.pearl.cargo_model import MODEL, STATE, action_values
from planning.pearl.policies import ActionValue, das
from planning.pearl.value_iteration import Progress, fit_weights

Variant = Literal["lag-aware", "published"]

STEP = 0.02  # s that the policy looks ahead, unless a tick is longer
SAMPLES = 96
PUBLISHED_DISCOUNT = 0.98
PUBLISHED_LIMIT = 3.0  # m/s^2
TRIAL_TIME = 30.0  # s
TRIAL_TOLERANCE = 0.05  # m


class CargoDynamics(Settings):
    """All that a policy depends on."""

    horizontal_lag: NonNegative  # s
    vertical_lag: NonNegative
    cable: Positive
    load_ratio: NonNegative
    step: Annotated[float, Field(ge=0.001, le=0.1)]

    @classmethod
    def of(cls, vehicle: Row, period: float, variant: Variant) -> Self:
        real = float(variant == "lag-aware")  # the paper's vehicle has no lag and feels no load
        return cls(
            horizontal_lag=real * vehicle["lag"][0],
            vertical_lag=real * vehicle["lag"][2],
            cable=vehicle["cable"],
            load_ratio=real * vehicle["load_ratio"],
            step=max(STEP, period),
        )


def feature_names(variant: Variant) -> tuple[str, ...]:
    published = variant == "published"
    return cargo_model.PUBLISHED_FEATURES if published else cargo_model.LAG_AWARE_FEATURES


class CargoPolicy(Settings):
    version: Literal[1] = 1
    task: Literal["cargo"] = "cargo"
    variant: Variant
    dynamics: CargoDynamics
    weights: dict[str, float]

    @model_validator(mode="after")
    def _has_every_weight(self) -> Self:
        if odd := set(self.weights) ^ set(feature_names(self.variant)):
            raise ValueError(f"weights are missing or unknown: {', '.join(sorted(odd))}")
        return self

    def model(self) -> Rows:
        weights = np.array([self.weights[name] for name in feature_names(self.variant)])
        return _model(self.dynamics, self.variant, weights)


def _model(dynamics: CargoDynamics, variant: Variant, weights: Array) -> Rows:
    model: Rows = np.zeros(1, MODEL)
    model["weights"][0, : len(weights)] = weights
    model["lag"] = (dynamics.horizontal_lag, dynamics.horizontal_lag, dynamics.vertical_lag)
    model["cable"], model["load_ratio"] = dynamics.cable, dynamics.load_ratio
    model["step"], model["published"] = dynamics.step, variant == "published"
    model["discount"] = PUBLISHED_DISCOUNT if variant == "published" else 1.0
    return model


def printed_policy(dynamics: CargoDynamics) -> CargoPolicy:
    weights = dict(zip(cargo_model.PUBLISHED_FEATURES, cargo_model.PUBLISHED_WEIGHTS, strict=True))
    return CargoPolicy(variant="published", dynamics=dynamics, weights=weights)


def _sample_states(rng: np.random.Generator, count: int, **extents: float) -> Rows:
    states: Rows = np.zeros(count, STATE)
    for name, extent in extents.items():
        states[name] = rng.uniform(-extent, extent, (count, 3))
    states["swing"][:, 2] = states["swing_rate"][:, 2] = 0.0
    return states


def train_cargo(
    dynamics: CargoDynamics, variant: Variant, seed: int = 0, progress: Progress | None = None
) -> CargoPolicy:
    """Learn the weights on the undisturbed model, and check that they reach the goal."""
    rng, names = np.random.default_rng(seed), feature_names(variant)
    if variant == "published":
        half = _sample_states(rng, 2000, position=1, velocity=3, swing=0.17, swing_rate=1)
        # Mirrored velocities cancel the cross terms that four features cannot hold.
        states, limit = np.concatenate([half, half]), PUBLISHED_LIMIT
        states["velocity"][len(half) :] *= -1
        states["swing_rate"][len(half) :] *= -1
    else:
        # Near the goal, with limits that never bind, the value is quadratic like the features.
        extents = {"position": 0.01, "velocity": 0.03, "thrust": 0.1, "swing_rate": 0.03}
        states, limit = _sample_states(rng, SAMPLES, swing=0.005, **extents), 10.0
    model = _model(dynamics, variant, np.zeros(len(names)))

    def backup(weights: Array) -> ActionValue:
        model["weights"][0, : len(names)] = weights
        return partial(action_values, model, states)

    sampled = cargo_model.features(states, variant == "published")[:, : len(names)]
    weights = fit_weights(sampled, backup, np.full(3, limit), progress)
    policy = CargoPolicy(
        variant=variant, dynamics=dynamics, weights=dict(zip(names, weights.tolist(), strict=True))
    )
    if not reaches_goal(policy):
        raise Refusal("the trained policy does not reach the goal on its own model")
    return policy


def reaches_goal(policy: CargoPolicy) -> bool:
    """Whether DAS brings the model to rest at the goal from a few nearby starts."""
    states = _sample_states(np.random.default_rng(0), 4, position=0.3, swing=0.05)
    model, limits = policy.model(), np.full((len(states), 3), PUBLISHED_LIMIT)
    for _ in range(round(TRIAL_TIME / policy.dynamics.step)):
        actions = das(partial(action_values, model, states), -limits, limits)[0]
        cargo_model.step(model, states, actions, np.zeros_like(actions))
        errors = (states["position"], states["velocity"], states["swing"])
        if np.abs(errors).max() < TRIAL_TOLERANCE:
            return True
    return False
