"""The `sim` section of a mission."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from flight.settings import NonNegative, Positive, Settings
from sim.strangers import Stranger
from sim.wanderers import Crowd

Push = Annotated[float, Field(ge=-50, le=50)]  # m/s^2
Factor = Annotated[float, Field(ge=0.5, le=2)]

FaultKind = Literal[
    "mocap_loss",
    "frozen_frames",
    "position_jump",
    "swapped_identities",
    "flipped_attitude",
    "growing_latency",
    "load_marker_loss",
    "link_loss",
    "stale_telemetry",
    "low_battery",
    "tumble",
    "runaway",
    "dangerous_swing",
    "dropped_load",
    "behaviour_raises",
    "behaviour_hangs",
    "behaviour_overruns",
    "behaviour_nan",
]
LOAD_FAULTS = ("load_marker_loss", "dangerous_swing", "dropped_load")


def _on_each_axis(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value,) * 3


class Disturbance(Settings):
    """An acceleration of each vehicle's centre of mass, drawn from a normal distribution."""

    mean: Annotated[tuple[Push, Push, Push], BeforeValidator(_on_each_axis)] = (0.0, 0.0, 0.0)
    std: Annotated[Push, Field(ge=0)] = 0.0
    rate: Annotated[float, Field(gt=0, le=500)] = 50.0  # Hz of the redraw
    start: NonNegative = 0.0  # s; the mean is zero until then


class Mocap(Settings):
    rate: Annotated[float, Field(ge=30, le=500)] = 100.0  # Hz
    latency: Annotated[float, Field(ge=0, le=0.12)] = 0.02  # s
    reports_latency: bool = True  # if not, a fault's extra latency is missing from the stamps
    position_noise: Annotated[float, Field(ge=0, le=0.02)] = 0.0005  # m
    attitude_noise: Annotated[float, Field(ge=0, le=0.1)] = 0.005  # rad


class Accelerometer(Settings):
    rate: Annotated[float, Field(ge=20, le=500)] = 100.0  # Hz of the telemetry
    bias: Annotated[Push, Field(ge=0)] = 0.15  # in a random direction; 0.11 to 0.18 in NanoBench
    noise: Annotated[Push, Field(ge=0)] = 0.05
    vibration: Annotated[Push, Field(ge=0)] = 0.2  # amplitude in a hover


class Radio(Settings):
    delay: Annotated[float, Field(ge=0, le=0.2)] = 0.02  # s each way
    loss: Annotated[float, Field(ge=0, le=1)] = 0.01  # share of packets


class Mismatch(Settings):
    """The simulated vehicles over what the mission says of them, to test robustness."""

    thrust: Factor = 1.0
    lag: Factor = 1.0
    drag: Factor = 1.0
    load_mass: Factor = 1.0


class InjectedFault(Settings):
    kind: FaultKind
    vehicle: str | None = None  # every vehicle if unset
    at: NonNegative  # s from the mission's start
    duration: Positive | None = None  # s; for good if unset
    size: Annotated[float, Field(ge=0, le=100)] | None = None  # docs/safety.md has the units
    other: str | None = None  # the second vehicle of swapped_identities

    @model_validator(mode="after")
    def _names_what_it_swaps(self) -> Self:
        if self.kind != "swapped_identities":
            if self.other is not None:
                raise ValueError("only swapped_identities takes `other`")
        elif None in (self.vehicle, self.other) or self.vehicle == self.other:
            raise ValueError("swapped_identities needs two vehicles, `vehicle` and `other`")
        return self

    def active(self, t: float) -> bool:
        return self.at <= t and (self.duration is None or t < self.at + self.duration)


class SimSettings(Settings):
    disturbance: Disturbance = Disturbance()
    mocap: Mocap = Mocap()
    accelerometer: Accelerometer = Accelerometer()
    link: Radio = Radio()
    mismatch: Mismatch = Mismatch()
    battery: Annotated[float, Field(ge=0, le=1)] = 1.0  # charge at the start
    faults: tuple[InjectedFault, ...] = ()
    crowd: Crowd | None = None
    motions: tuple[Stranger, ...] = ()
    safety_filter: bool = True  # off, it shows what a planner does alone; a lab ignores this
