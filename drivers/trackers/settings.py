"""The tracker and its bodies, as a lab file describes them."""

import math
import re
from types import MappingProxyType
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from flight.records import Array
from flight.settings import Point, Settings

BodyName = Annotated[str, Field(min_length=1, max_length=100)]

ONBOARD = ("onboard", "lighthouse", "loco", "flow")
# Each tracker's own client. motioncapture reads them all.
CLIENTS = MappingProxyType(
    {"vicon": "pyvicon", "optitrack": "natnet", "qualisys": "qtm", "vrpn": "builtin"}
)


class Body(Settings):
    """What the tracker follows. A bare name stands for a rigid body with no offsets."""

    name: BodyName
    offset: Point = (0.0, 0.0, 0.0)  # m from its origin to the true centre: forward, left, up
    yaw: Annotated[float, Field(ge=-2 * math.pi, le=2 * math.pi)] = 0.0  # from its x to forward
    marker: Literal["rigid", "single"] = "rigid"  # a single one is unlabelled, and has no attitude
    start: Point | None = None  # where a single marker is first looked for

    @property
    def single(self) -> bool:
        return self.marker == "single"

    @field_validator("marker", mode="before")
    @classmethod
    def _in_any_case(cls, value: Any) -> Any:
        return value.lower() if isinstance(value, str) else value

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value


def axes_matrix(axes: tuple[str, str, str]) -> Array:
    """The matrix that takes the tracker's coordinates to ours."""
    matrix = np.zeros((3, 3))
    for row, axis in zip(matrix, axes, strict=True):
        row["xyz".index(axis[-1])] = -1.0 if axis[0] == "-" else 1.0
    return matrix


class TrackerSettings(Settings):
    kind: Literal["vicon", "optitrack", "qualisys", "vrpn", "onboard", "lighthouse", "loco", "flow"]
    host: str | None = None  # with :port, if it is not the usual one
    library: Literal["pyvicon", "natnet", "qtm", "builtin", "motioncapture"] | None = None
    options: dict[str, str] = Field(default_factory=dict)  # passed on to motioncapture
    axes: tuple[str, str, str] = ("x", "y", "z")  # the tracker's axes that are our x, y and z
    scale: Annotated[float, Field(ge=1e-4, le=1e3)] = 1.0  # m in each of its units; 0.001 for mm
    origin: Point = (0.0, 0.0, 0.0)  # m, where the tracker's origin is in our frame
    latency: Annotated[float, Field(ge=0, le=0.1)] = 0.01  # s, if the library reports none
    position_noise: Annotated[float, Field(gt=0, le=0.05)] = 0.001  # m

    @property
    def onboard(self) -> bool:
        """Whether the vehicles locate themselves, so that there is no server."""
        return self.kind in ONBOARD

    @property
    def server(self) -> str:
        """HOST or HOST:PORT, without what VRPN's users write before it."""
        return re.sub(r"^(.*@)?(tcp:|x-vrpn:)?(//)?", "", (self.host or "").strip())

    @field_validator("axes")
    @classmethod
    def _is_a_rotation(cls, axes: tuple[str, str, str]) -> tuple[str, ...]:
        x, y, z = (axis.lower().lstrip("+") for axis in axes)
        if not all(re.fullmatch("-?[xyz]", axis) for axis in (x, y, z)):
            raise ValueError("each is x, y or z, or its negative, as in [x, -z, y]")
        if (determinant := round(np.linalg.det(axes_matrix((x, y, z))))) != 1:
            raise ValueError("this is a mirror image" if determinant else "an axis appears twice")
        return x, y, z

    @model_validator(mode="after")
    def _can_connect(self) -> Self:
        if not self.onboard and not self.server:
            raise ValueError("needs the `host` of the tracker's server")
        port = re.fullmatch(r"[^:]+(:(\d{1,5}))?", self.server)
        if self.kind != "vicon" and self.server and not (port and 0 < int(port[2] or 1) < 65_535):
            raise ValueError("`host` is a name or an IPv4 address, and may end in :PORT")
        if self.library not in (None, "motioncapture", CLIENTS.get(self.kind)):
            raise ValueError(f"the library {self.library} does not read a {self.kind} tracker")
        return self
