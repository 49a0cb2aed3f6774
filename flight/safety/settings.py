"""The `safety` section of a mission. Its limits can be moved, but nothing can be turned off."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from flight.settings import Settings

Seconds = Annotated[float, Field(gt=0, le=30)]


class SafetySettings(Settings):
    margin: Annotated[float, Field(ge=0.05, le=2)] = 0.15  # m kept around vehicles and loads
    max_speed: Annotated[float, Field(ge=0.5, le=10)] = 2.0  # m/s
    max_acceleration: Annotated[float, Field(ge=1, le=10)] = 5.0  # m/s^2 in a request

    mocap_notice: Annotated[float, Field(gt=0, le=1)] = 0.05  # s without a usable pose
    mocap_hold: Annotated[float, Field(gt=0, le=1)] = 0.2
    mocap_descend: Annotated[float, Field(gt=0, le=3)] = 0.5
    max_latency: Annotated[float, Field(gt=0, le=0.15)] = 0.1  # s, a pose's age on arrival
    load_marker_timeout: Seconds = 1.0
    telemetry_timeout: Seconds = 1.0
    low_cell_voltage: Annotated[float, Field(ge=2.5, le=4.2)] = 3.35  # V, under load
    max_tilt: Annotated[float, Field(ge=0.9, le=2)] = 1.2  # rad
    max_disturbance: Annotated[float, Field(gt=0, le=10)] = 4.0  # m/s^2, level or vertical
    max_velocity_error: Annotated[float, Field(gt=0, le=5)] = 1.0  # m/s
    max_swing: Annotated[float, Field(gt=0, le=1.5)] = 0.8  # rad of amplitude
    behaviour_timeout: Annotated[float, Field(gt=0, le=5)] = 0.5  # s without an answer
    flyaway_distance: Annotated[float, Field(gt=0, le=5)] = 0.5  # m outside the arena
    hold_timeout: Seconds = 5.0

    @model_validator(mode="after")
    def _escalates_in_order(self) -> Self:
        if not self.mocap_notice <= self.mocap_hold <= self.mocap_descend:
            raise ValueError("mocap_notice, mocap_hold and mocap_descend must not decrease")
        return self
