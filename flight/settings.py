"""The base of everything that users write in a file."""

import re
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Coordinate = Annotated[float, Field(ge=-10_000, le=10_000)]  # m
Point = tuple[Coordinate, Coordinate, Coordinate]


def _plain_name(name: str) -> str:
    # Such a name is inert in a web page, a spreadsheet and a terminal.
    if not re.fullmatch(r"\w[\w-]{0,31}", name):
        raise ValueError("a name is 1 to 32 letters, digits, _ or -, and does not start with -")
    return name


Name = Annotated[str, AfterValidator(_plain_name)]


class Settings(BaseModel):
    """Immutable, with no unknown key and no NaN or infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)
