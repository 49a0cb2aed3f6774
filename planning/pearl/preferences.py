"""What a user wants of the robots: attractors and repellers."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, TypeAdapter, field_validator, model_validator

from flight.settings import Name, Point, Settings

Quantity = Literal["position", "velocity", "swing", "swing_rate"]
Axes = Literal["xyz", "xy", "z"]

QUANTITIES: tuple[Quantity, ...] = get_args(Quantity)
GOAL, TEAM, OBSTACLES = "goal", "team", "obstacles"
MOST_REPELLERS = 4  # on one robot

_POINT: TypeAdapter[Point] = TypeAdapter(Point, config={"allow_inf_nan": False})


class Preference(Settings):
    attract: Quantity | None = None
    repel: Quantity | None = None
    robots: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None  # all that it can fit
    target: Point | str | None = None  # or goal, team, obstacles, a robot or a tracked body
    offset: Point = (0.0, 0.0, 0.0)  # from the target
    axes: Axes = "xyz"
    priority: Annotated[float, Field(ge=0.001, le=1000)] = 1.0
    # Repellers only
    range: Annotated[float, Field(ge=0.005, le=10)] = 0.3  # over which its feature falls off
    foresight: Annotated[float, Field(ge=0, le=10)] = 1.5  # s; the paper has none
    nearest: Annotated[int, Field(ge=1, le=12)] = 6  # how many bodies count at a time

    @field_validator("target", mode="before")
    @classmethod
    def _is_point_or_name(cls, target: Any) -> Any:
        if target is None or isinstance(target, str):
            return target
        try:
            return _POINT.validate_python(target)
        except ValueError:
            raise ValueError("must be a name, or a point such as [0, 0, 1]") from None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.attract is None) == (self.repel is None):
            raise ValueError("a preference has either `attract` or `repel`")
        if self.repel and self.target is None:
            raise ValueError("a repeller needs a `target`")
        if self.on_load and self.axes == "z":
            raise ValueError("a load's angles are towards x and y, so it has no z")
        if self.word == OBSTACLES and self.repel != "position":
            raise ValueError("obstacles can only repel a position")
        fields = type(self).model_fields
        for key in ("range", "foresight", "nearest") if self.attract else ():
            if getattr(self, key) != fields[key].default:
                raise ValueError(f"only a repeller has `{key}`")
        return self

    @property
    def quantity(self) -> Quantity:
        return self.attract or self.repel or "position"

    @property
    def on_load(self) -> bool:
        return self.quantity in ("swing", "swing_rate")

    @property
    def word(self) -> str | None:
        """The target in lower case, unless it is a point. Unset, it is the goal or zero."""
        if self.target is None and self.attract == "position":
            return GOAL
        return self.target.lower() if isinstance(self.target, str) else None

    @property
    def point(self) -> Point:
        """What is added to the named target, if there is one."""
        x, y, z = self.target if isinstance(self.target, tuple) else (0.0, 0.0, 0.0)
        return (x + self.offset[0], y + self.offset[1], z + self.offset[2])


def attract(quantity: Quantity, target: Point | str | None = None, **settings: Any) -> Preference:
    """Draw a quantity towards a target. The settings are those of a mission file."""
    return Preference(attract=quantity, target=target, **settings)


def repel(quantity: Quantity, target: Point | str, **settings: Any) -> Preference:
    """Keep a quantity away from a target. The settings are those of a mission file."""
    return Preference(repel=quantity, target=target, **settings)


CARGO = tuple(attract(quantity) for quantity in QUANTITIES)
