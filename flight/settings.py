"""The base of everything that users write in a file."""

import re
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    field_validator,
)

# Products and quotients of a few such numbers stay far from overflow.
LARGEST = 1e12
LEAST = 1e-9  # of what must be above zero

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Coordinate = Annotated[float, Field(ge=-10_000, le=10_000)]  # m
Size = Annotated[float, Field(ge=0.0001, le=100_000)]  # m
Point = tuple[Coordinate, Coordinate, Coordinate]


def _plain_name(name: str) -> str:
    # Such a name is inert in a web page, a spreadsheet and a terminal.
    if not re.fullmatch(r"\w[\w-]{0,31}", name):
        raise ValueError("a name is 1 to 32 letters, digits, _ or -, and does not start with -")
    return name


Name = Annotated[str, AfterValidator(_plain_name)]


def _require_moderate(value: Any) -> None:
    if isinstance(value, float) and abs(value) > LARGEST:
        raise ValueError(f"{value:g} is beyond the limit of {LARGEST:g} for any number")
    if isinstance(value, tuple | list | dict):
        for each in value.values() if isinstance(value, dict) else value:
            _require_moderate(each)


class Settings(BaseModel):
    """Immutable, with no unknown key, and no number that is NaN, infinite, huge or tiny."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @field_validator("*")
    @classmethod
    def _is_moderate(cls, value: Any, info: ValidationInfo) -> Any:
        _require_moderate(value)
        if isinstance(value, float) and 0.0 < value < LEAST:  # as good as zero, if zero will do
            field: Any = cls.model_fields[str(info.field_name)]
            try:
                TypeAdapter(Annotated[field.annotation, *field.metadata, None]).validate_python(0.0)
            except ValidationError:
                raise ValueError(f"must be {LEAST:g} or more, not {value:g}") from None
        return value
