"""A vehicle, as a lab file describes it."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from drivers.crazyflie_parameters import MANAGED
from drivers.links import Address, parse_link
from drivers.trackers.settings import Body
from flight.settings import Name, Point, Settings


class LabVehicle(Settings):
    name: Name
    link: str
    body: Body | None = None  # named as the vehicle if unset
    load: Body | None = None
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
