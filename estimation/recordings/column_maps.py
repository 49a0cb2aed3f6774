"""What the columns of a recorded flight mean, and the layouts that are recognised unasked."""

import math
from types import MappingProxyType
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from flight.records import GRAVITY
from flight.settings import Settings

TO_SI = MappingProxyType(
    {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
    | {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "m/s": 1.0, "cm/s": 1e-2, "mm/s": 1e-3}
    | {"m/s^2": 1.0, "g": GRAVITY, "quaternion": 1.0, "rad": 1.0, "deg": math.pi / 180}
    | {"n": 1.0, "raw": 1.0}
)

Three = tuple[str, str, str]


class Time(Settings):
    column: str
    unit: Literal["s", "ms", "us", "ns"]

    @property
    def columns(self) -> tuple[str]:
        return (self.column,)


class Position(Settings):
    columns: Three
    unit: Literal["m", "cm", "mm"]


class Velocity(Settings):
    columns: Three
    unit: Literal["m/s", "cm/s", "mm/s"]


class SpecificForce(Settings):
    columns: Three
    unit: Literal["m/s^2", "g"]


class Attitude(Settings):
    columns: tuple[str, ...]
    unit: Literal["quaternion", "rad", "deg"]

    @model_validator(mode="after")
    def _has_its_columns(self) -> Self:
        if len(self.columns) != (4 if self.unit == "quaternion" else 3):
            raise ValueError("a quaternion has columns x, y, z, w; angles have roll, pitch, yaw")
        return self


class Thrust(Settings):
    column: str
    unit: Literal["n", "m/s^2", "raw"]  # raw is any scale that starts at zero

    @property
    def columns(self) -> tuple[str]:
        return (self.column,)


class Command(Attitude):
    """The attitude that was asked for."""

    pitch_inverted: bool = False  # as a Crazyflie's PID controller logs it

    @model_validator(mode="after")
    def _has_a_pitch(self) -> Self:
        if self.pitch_inverted and self.unit == "quaternion":
            raise ValueError("pitch_inverted is for angles, not for a quaternion")
        return self


Quantity = Time | Position | Velocity | SpecificForce | Attitude | Thrust


class ColumnMap(Settings):
    time: Time
    position: Position
    attitude: Attitude | None = None
    specific_force: SpecificForce | None = None
    load_position: Position | None = None
    reference_velocity: Velocity | None = None
    commanded_attitude: Command | None = None
    commanded_thrust: Thrust | None = None
    position_noise: Annotated[float, Field(gt=0, le=1)] = 0.0005  # m
    timing_jitter: Annotated[float, Field(ge=0, le=0.1)] = 0.0005  # s
    resolution: Annotated[float, Field(ge=0, le=0.1)] = 0.0  # m

    @model_validator(mode="after")
    def _can_rotate_force(self) -> Self:
        if self.specific_force and not self.attitude:
            raise ValueError("specific_force is in the body frame, so it needs attitude")
        return self

    def quantities(self) -> dict[str, Quantity]:
        return {name: value for name, value in self if hasattr(value, "unit")}

    def without_commands(self) -> Self:
        return self.model_copy(update={"commanded_attitude": None, "commanded_thrust": None})

    def column_names(self) -> list[str]:
        return [name for quantity in self.quantities().values() for name in quantity.columns]


def xyz(prefix: str) -> Three:
    return (f"{prefix}x", f"{prefix}y", f"{prefix}z")


LAYOUTS = MappingProxyType(
    {
        "nanobench": ColumnMap(
            time=Time(column="t", unit="s"),
            position=Position(columns=xyz("p"), unit="m"),
            attitude=Attitude(columns=(*xyz("q"), "qw"), unit="quaternion"),
            specific_force=SpecificForce(columns=xyz("imu_acc_"), unit="g"),
            reference_velocity=Velocity(columns=xyz("v"), unit="m/s"),
            commanded_attitude=Command(
                columns=("pid_controller_roll", "pid_controller_pitch", "sp_ctrltarget_yaw"),
                unit="deg",
                pitch_inverted=True,
            ),
            commanded_thrust=Thrust(column="pid_controller_cmd_thrust", unit="raw"),
        ),
        # Poses are logged on board, rounded, and held until the next one comes over the radio.
        # Its velocity columns are an onboard estimate, too far off to serve as a reference.
        "crazyflie-payload": ColumnMap(
            time=Time(column="timestamp_us", unit="us"),
            position=Position(columns=xyz("locSrv."), unit="m"),
            attitude=Attitude(columns=xyz("ctrlLee.rpy"), unit="rad"),
            specific_force=SpecificForce(columns=xyz("acc."), unit="g"),
            load_position=Position(columns=xyz("stateEstimateZ.p"), unit="mm"),
            commanded_attitude=Command(columns=xyz("ctrlLee.rpyd"), unit="rad"),
            commanded_thrust=Thrust(column="ctrlLee.thrustSI", unit="n"),
            position_noise=0.001,
            timing_jitter=0.003,
            resolution=0.001,
        ),
    }
)
