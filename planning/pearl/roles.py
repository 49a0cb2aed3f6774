"""A role is all that one robot's weights depend on. Its features follow from it."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from flight.records import Array, Rows
from flight.settings import NonNegative, Positive, Settings
from planning.pearl.model import MODEL, PRODUCTS, TERMS
from planning.pearl.preferences import MOST_REPELLERS, QUANTITIES, Axes, Quantity

Variant = Literal["lag-aware", "published"]

STEP = 0.02  # s that the policy looks ahead, unless a tick is longer
PUBLISHED_DISCOUNT = 0.98
ALIKE = 0.1  # weights serve a role whose numbers are within this share of their own

# The cost of each quantity's error squared at priority 1. Lag-aware, 1 m/s^2 of command costs 1,
# and a load's costs are for its offset in metres.
COSTS = {"lag-aware": (350.0, 5.0, 600.0, 60.0), "published": (1.0, 0.1, 4.0, 0.01)}
# In the level plane, with a hanging load. Gusts keep that swinging, so it counts less.
LADEN_COSTS = (1000.0, 12.0, 400.0, 35.0)
CARGO_COSTS = (5000.0, 12.0, 600.0, 60.0)  # with nothing to follow or avoid, it can be stiffer


class Dynamics(Settings):
    horizontal_lag: NonNegative = 0.0  # s
    vertical_lag: NonNegative = 0.0
    cable: NonNegative = 0.0  # m, or a pole's length
    load_ratio: NonNegative = 0.0
    upright: bool = False  # a pole
    planar: bool = False
    top_speed: Positive | None = None

    def ideal(self) -> Self:
        """The paper's vehicle has no lag and feels no load."""
        return self.model_copy(update={"horizontal_lag": 0, "vertical_lag": 0, "load_ratio": 0})


class Repulsion(Settings):
    quantity: Quantity
    axes: Axes
    priority: Positive
    range: Positive
    foresight: NonNegative
    nearest: Annotated[int, Field(ge=1, le=12)]
    contact: NonNegative  # the distance between centres that counts as a collision
    mutual: bool  # the bodies are robots, which give way too


class Role(Settings):
    variant: Variant
    step: Annotated[float, Field(ge=0.001, le=0.1)]
    dynamics: Dynamics
    level: dict[Quantity, Positive]  # the priority of each attracted quantity
    vertical: dict[Quantity, Positive]
    repellers: Annotated[tuple[Repulsion, ...], Field(max_length=MOST_REPELLERS)] = ()

    def __hash__(self) -> int:
        return hash((self.dynamics, self.repellers, *sorted(self.level), *sorted(self.vertical)))

    @property
    def published(self) -> bool:
        return self.variant == "published"

    def terms(self, plane: str) -> list[str]:
        """What the value of a plane depends on."""
        wanted = set(self.level if plane == "level" else self.vertical)
        needed: set[str] = set(wanted)
        if wanted and not self.published:
            lags = self.dynamics.horizontal_lag if plane == "level" else self.dynamics.vertical_lag
            needed |= {"velocity"} if "position" in wanted else set()
            needed |= {"acceleration"} if lags else set()
            needed |= {"swing", "swing_rate"} if plane == "level" and self.dynamics.cable else set()
        return [term for term in TERMS if term in needed]

    def basis(self) -> dict[str, Array]:
        """Each attractor feature's name, and the PRODUCTS that it sums."""
        basis: dict[str, Array] = {}
        level: dict[Any, float] = self.level
        vertical: dict[Any, float] = self.vertical
        for row, (plane, first, second) in zip(np.eye(len(PRODUCTS)), PRODUCTS, strict=True):
            terms = self.terms(plane)
            if first not in terms or second not in terms or (self.published and first != second):
                continue
            name = f"{plane} {first}*{second}"
            if self.published:  # one feature, unless the planes' priorities tell them apart
                split = first in level and first in vertical and level[first] != vertical[first]
                name = f"{plane} {first}^2" if split else f"{first}^2"
            basis[name] = basis.get(name, 0.0) + row
        return basis

    def repeller_names(self) -> list[str]:
        return [f"repeller {number + 1}" for number in range(len(self.repellers))]

    def cost(self, quantity: Quantity, plane: str = "level") -> float:
        in_metres = not self.published and quantity.startswith("swing")
        scale = self.dynamics.cable**2 if in_metres else 1.0
        laden = self.dynamics.cable and not (self.dynamics.upright or self.published)
        costs = COSTS[self.variant]
        if laden and plane == "level":
            is_cargo = self.level == dict.fromkeys(QUANTITIES, 1.0) and not self.repellers
            costs = CARGO_COSTS if is_cargo else LADEN_COSTS
        return scale * costs[QUANTITIES.index(quantity)]

    def model(self) -> Rows:
        """One row, with no weights yet."""
        model: Rows = np.zeros(1, MODEL)
        row, dynamics = model[0], self.dynamics
        for plane, priorities in (("level", self.level), ("vertical", self.vertical)):
            for quantity, priority in priorities.items():
                product = PRODUCTS.index((plane, quantity, quantity))
                row["costs"][product] = priority * self.cost(quantity, plane)
        row["lag"] = (dynamics.horizontal_lag, dynamics.horizontal_lag, dynamics.vertical_lag)
        row["cable"], row["load_ratio"] = dynamics.cable, dynamics.load_ratio
        row["hanging"] = -1.0 if dynamics.upright else 1.0
        row["top_speed"], row["step"] = dynamics.top_speed or math.inf, self.step
        row["effort"], row["discount"] = (0.0, PUBLISHED_DISCOUNT) if self.published else (1.0, 1.0)
        for which, repeller in enumerate(self.repellers):
            size, positions = repeller.range + repeller.contact, repeller.quantity == "position"
            pull = self.level.get(repeller.quantity, 1.0) * self.cost(repeller.quantity)
            row["repeller_costs"][which] = repeller.priority * pull * size**2
            row["ranges"][which] = repeller.range
            row["foresights"][which] = repeller.foresight if positions else 0.0
            row["on_level"][which] = "x" in repeller.axes
            row["on_vertical"][which] = "z" in repeller.axes
            row["terms"][which] = TERMS.index(repeller.quantity)
        return model

    def difference(self, trained: "Role") -> str | None:
        """Why weights of another role do not serve this one."""
        mine, theirs = _flattened(self.model_dump()), _flattened(trained.model_dump())
        for key in {**mine, **theirs}:
            have, had = mine.get(key), theirs.get(key)
            numbers = isinstance(have, int | float) and isinstance(had, int | float)
            if not (math.isclose(have, had, rel_tol=ALIKE) if numbers else have == had):  # type: ignore[arg-type]
                shown = [f"{each:g}" if isinstance(each, float) else each for each in (had, have)]
                return f"trained for {key} {shown[0] or 'none'}, and it has {shown[1] or 'none'}"
        return None


def _flattened(value: Any, key: str = "") -> dict[str, Any]:
    if not isinstance(value, dict | tuple):
        return {key.removeprefix("dynamics "): value}
    entries = value.items() if isinstance(value, dict) else enumerate(value, 1)
    parts = [_flattened(inner, f"{key} {name}".strip()) for name, inner in entries]
    return {name: each for part in parts for name, each in part.items()}


class Skill(Settings):
    """The learned weights of one role."""

    role: Role
    weights: dict[str, float]

    @model_validator(mode="after")
    def _has_every_weight(self) -> Self:
        if odd := set(self.weights) ^ {*self.role.basis(), *self.role.repeller_names()}:
            raise ValueError(f"weights are missing or unknown: {', '.join(sorted(odd))}")
        return self

    def model(self) -> Rows:
        model = self.role.model()
        for name, products in self.role.basis().items():
            model["weights"] += self.weights[name] * products
        for which, name in enumerate(self.role.repeller_names()):
            model["repeller_weights"][0, which] = self.weights[name]
        return model


class PolicyFile(Settings):
    version: Literal[1] = 1
    method: Literal["pearl"] = "pearl"
    skills: Annotated[tuple[Skill, ...], Field(min_length=1, max_length=200)]

    def serving(self, role: Role) -> Skill | None:
        fitting = [skill for skill in self.skills if role.difference(skill.role) is None]
        return min(fitting, key=lambda skill: skill.role != role, default=None)
