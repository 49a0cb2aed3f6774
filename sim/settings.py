"""The `sim` section of a mission."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from flight.settings import NonNegative, Positive, Settings
from sim.strangers import Stranger
from sim.wanderers import Crowd

Push = Annotated[float, Field(ge=-50, le=50)]  # m/s^2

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
    "mocap_stutter",
    "link_stutter",
    "wrong_heading",
    "swapped_links",
    "y_up",
    "millimetres",
]
MISTAKES = ("wrong_heading", "swapped_links", "y_up", "millimetres")  # of setting up
SWAPS = ("swapped_identities", "swapped_links")
LOAD_FAULTS = ("load_marker_loss", "dangerous_swing", "dropped_load")


def _on_each_axis(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value,) * 3


class Disturbance(Settings):
    """An acceleration of each vehicle's centre of mass, drawn from a normal distribution."""

    mean: Annotated[tuple[Push, Push, Push], BeforeValidator(_on_each_axis)] = (0.0, 0.0, 0.0)
    std: Annotated[Push, Field(ge=0)] = 0.0
    rate: Annotated[float, Field(gt=0, le=500)] = 50.0  # Hz of the redraw
    start: NonNegative = 0.0  # s; the mean is zero until then
    correlation: Annotated[float, Field(ge=0, le=60)] = 0.0  # s for which a gust lasts
    on_load: Annotated[float, Field(ge=0, le=3)] | None = None  # a load's share of the push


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


def _within(low: float, high: float) -> Any:
    return Field(None, ge=low, le=high)


class Mismatch(Settings):
    """How the simulated vehicles differ from what the mission says. See `sim.imperfections`."""

    # The truth over what is stated
    thrust: float | None = _within(0.5, 2)
    lag: float | None = _within(0.25, 3)
    drag: float | None = _within(0.5, 2)
    mass: float | None = _within(0.5, 2)
    load_mass: float | None = _within(0.25, 4)
    cable: float | None = _within(0.7, 1.3)

    hook: float | None = _within(0, 0.3)  # m under the stated hook
    centre_of_mass: float | None = _within(0, 0.1)  # m beside the centre
    weak_motor: float | None = _within(0, 0.5)  # share of its thrust that one motor lacks
    body_tilt: float | None = _within(0, 0.3)  # rad off level at which the rigid body was made
    marker_height: float | None = _within(-0.15, 0.15)  # m of its origin above the centre
    tilt_error: float | None = _within(0, 0.1)  # rad of the onboard estimate, in a manoeuvre
    battery_sag: float | None = _within(0, 1)  # V a cell, in a hover at the stated mass
    thrust_curve: float | None = _within(1, 2)  # thrust goes with this power of the command
    hover_estimator: bool | None = None  # PX4's
    ground_effect: float | None = _within(0, 8)  # over that of a single rotor
    draught: float | None = _within(0, 2)  # m/s^2 of slow gusts, beside `disturbance`


class InjectedFault(Settings):
    kind: FaultKind
    vehicle: str | None = None  # every vehicle if unset
    at: NonNegative = 0.0  # s from the mission's start
    duration: Positive | None = None  # s; for good if unset
    size: Annotated[float, Field(ge=-7, le=100)] | None = None  # docs/safety.md has the units
    other: str | None = None  # the second vehicle of a swap

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.kind not in SWAPS:
            if self.other is not None:
                raise ValueError("only swapped_identities and swapped_links take `other`")
        elif None in (self.vehicle, self.other) or self.vehicle == self.other:
            raise ValueError(f"{self.kind} needs two vehicles, `vehicle` and `other`")
        if self.kind != "wrong_heading" and (self.size or 0) < 0:
            raise ValueError("only the `size` of wrong_heading can be negative")
        if self.kind.endswith("_stutter") and (self.size or 0) >= 1:
            raise ValueError(
                "the `size` of a stutter is the share of the time that is lost, under 1"
            )
        if self.kind in ("y_up", "millimetres") and self.vehicle:
            raise ValueError(f"{self.kind} is of the whole tracker, so it takes no `vehicle`")
        if self.kind in MISTAKES and (self.duration or (self.at and self.kind != "wrong_heading")):
            raise ValueError(f"{self.kind} is a mistake of setting up, and holds for good")
        return self

    @property
    def must_stop_launch(self) -> bool:
        turned = abs(math.remainder(math.pi / 2 if self.size is None else self.size, math.tau))
        harmless = self.kind == "wrong_heading" and (self.at > 0 or turned < math.radians(55))
        return self.kind in MISTAKES and not harmless

    def active(self, t: float) -> bool:
        return self.at <= t and (self.duration is None or t < self.at + self.duration)


class SimSettings(Settings):
    physics: Literal["native", "mujoco"] = "native"
    imperfections: Literal["none", "typical"] = "none"  # what `mismatch` leaves unset is drawn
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
