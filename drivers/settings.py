"""A vehicle, as a lab file describes it."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from drivers.crazyflie_parameters import MANAGED, wanted_parameters
from drivers.links import Address, parse_link
from drivers.trackers.settings import Body
from flight.settings import Name, Point, Settings

GRIPPER_VALUES = (1.0, -1.0)  # on PX4's output, closed and open


class Release(Settings):
    """What lets go of a vehicle's load."""

    kind: Literal["gripper", "actuator", "parameter"]
    number: Annotated[int, Field(ge=1, le=6)] = 1  # of an actuator
    name: Annotated[str, Field(max_length=64)] | None = None  # of a parameter
    open: float | None = None
    closed: float | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.kind == "parameter") != bool(self.name):
            raise ValueError(
                "a `parameter`, and no other kind, has a `name`: servo.servoAngle, say"
            )
        if self.kind != "actuator" and self.number != 1:
            raise ValueError("only an `actuator` has a `number`")
        if self.kind == "gripper":
            if (self.open, self.closed) != (None, None):
                raise ValueError("a `gripper` has no `open` or `closed`; PX4's output sets them")
        elif self.open is None or self.closed is None or self.open == self.closed:
            raise ValueError("give two different values as `open` and `closed`")
        if self.kind == "actuator" and max(map(abs, self.values)) > 1:
            raise ValueError("an actuator's `open` and `closed` are from -1 to 1")
        return self

    @property
    def values(self) -> tuple[float, float]:
        """Closed, and open."""
        if self.closed is None or self.open is None:
            return GRIPPER_VALUES
        return self.closed, self.open


class LabVehicle(Settings):
    name: Name
    link: str
    body: Body | None = None  # named as the vehicle if unset
    load: Body | None = None
    release: Release | None = None
    start: Point | None = None  # where it is parked; a mission's own start comes first
    mass: Annotated[float, Field(gt=0, le=100)] | None = None  # kg; a mission's must be near it
    link_delay: Annotated[float, Field(ge=0, le=0.2)] = 0.01  # s one way
    accelerometer_noise: Annotated[float, Field(ge=0, le=10)] = 0.3  # m/s^2, with vibration
    # PX4
    system_id: Annotated[int, Field(ge=1, le=254)] = 1
    local_port: Annotated[int, Field(ge=1, le=65_535)] | None = None  # for udpout
    # Crazyflie
    pose: Literal["auto", "position", "full"] = "auto"  # what its estimator is fed
    parameters: dict[str, float] = Field(default_factory=dict)

    @field_validator("link")
    @classmethod
    def _is_a_link(cls, link: str) -> str:
        return parse_link(link).uri

    @model_validator(mode="after")
    def _sets_only_its_own(self) -> Self:
        if self.parameters and self.address.firmware != "crazyflie":
            raise ValueError("`parameters` is for Crazyflies; Volary never writes to PX4's")
        if taken := {name.lower() for name in MANAGED} & {key.lower() for key in self.parameters}:
            raise ValueError(f"the driver itself sets {', '.join(sorted(taken))}")
        return self

    @model_validator(mode="after")
    def _can_work_its_release(self) -> Self:
        if not (release := self.release):
            return self
        if (release.kind == "parameter") != (self.address.firmware == "crazyflie"):
            raise ValueError(
                "a Crazyflie's `release` is a `parameter`, and PX4's a `gripper` or an `actuator`"
            )
        written = {*wanted_parameters(1, 1), *self.parameters}
        if (release.name or "").lower() in {name.lower() for name in written}:
            raise ValueError(f"{release.name} is set on connecting, so it cannot be the `release`")
        return self

    @property
    def address(self) -> Address:
        return parse_link(self.link)

    @property
    def tracked_body(self) -> Body:
        return self.body or Body(name=self.name)

    @property
    def own_port(self) -> int:
        """Fixed, since PX4 answers only the first port that it hears."""
        return self.local_port or 14_540 + self.system_id - 1
