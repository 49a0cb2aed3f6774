"""Physical descriptions of vehicles."""

from types import MappingProxyType
from typing import Annotated, Literal

from pydantic import Field

from flight.settings import NonNegative, Settings

# From well under the smallest quadrotor to well over any that flies indoors.
Inertia = Annotated[float, Field(ge=1e-8, le=100)]
Length = Annotated[float, Field(ge=0.005, le=5)]


class Lag(Settings):
    """From a setpoint's arrival on board to true acceleration: a delay, then a first-order lag."""

    delay: Annotated[float, Field(ge=0, le=0.3)]  # s
    time_constant: Annotated[float, Field(ge=0.01, le=0.5)]  # s


class Airframe(Settings):
    mass: Annotated[float, Field(ge=0.001, le=200)]  # kg, ready to fly, without a load
    inertia: tuple[Inertia, Inertia, Inertia]  # kg m^2 about body x, y, z
    arm: Length  # m, centre to motor, X layout
    radius: Length  # m, centre to propeller tip
    standing_height: Annotated[NonNegative, Field(le=1)] = 0.0  # m of its centre, on its legs
    motor_thrust: Annotated[float, Field(ge=0.001, le=2000)]  # N, the limit of one of four motors
    # m, a motor's torque over its thrust; a guess
    yaw_torque_ratio: Annotated[float, Field(ge=0.0001, le=1)] = 0.016
    horizontal_lag: Lag
    vertical_lag: Lag  # its time constant is the motors'
    thrust_gain: Annotated[float, Field(ge=0.7, le=1.4)] = 1.0  # thrust given over thrust asked
    drag: Annotated[NonNegative, Field(le=2)] = 0.3  # 1/s, deceleration over speed; a guess
    downwash: Length | None = None  # m, half the safe vertical spacing; 2.5 radii if unset
    battery_cells: Annotated[int, Field(ge=1, le=14)] = 1  # lithium polymer, in series
    flight_time: Annotated[float, Field(ge=1, le=1e9)] = 600.0  # s of hover on a full battery
    firmware: Literal["crazyflie", "px4"] = "px4"  # decides what a lost link does


# A value marked "guess" has no source. Those of the Crazyflies come from Bitcraze's datasheets
# and firmware defaults, and from utiasDSL/drone-models (inertia of the Brushless, thrust lags).
_CRAZYFLIE = Airframe(
    mass=0.029,
    inertia=(16.6e-6, 16.7e-6, 29.3e-6),
    arm=0.046,
    radius=0.07,
    motor_thrust=0.12,
    yaw_torque_ratio=0.007,
    horizontal_lag=Lag(delay=0.05, time_constant=0.10),  # guess
    vertical_lag=Lag(delay=0.0, time_constant=0.14),
    downwash=0.30,  # the ellipsoid of jpreiss/smoothener
    flight_time=420,
    firmware="crazyflie",
)
_CRAZYFLIE_BRUSHLESS = Airframe(
    mass=0.0393,
    inertia=(25e-6, 28e-6, 49e-6),
    arm=0.05,
    radius=0.08,
    motor_thrust=0.20,
    yaw_torque_ratio=0.0057,
    horizontal_lag=Lag(delay=0.04, time_constant=0.10),  # guess
    vertical_lag=Lag(delay=0.0, time_constant=0.07),
    downwash=0.30,
    firmware="crazyflie",
)
# AscTec Hummingbird: mass, inertia, geometry, torque ratio and hover drag as in RotorPy.
_HUMMINGBIRD = Airframe(
    mass=0.5,
    inertia=(3.65e-3, 3.68e-3, 7.03e-3),
    arm=0.17,
    radius=0.27,
    motor_thrust=3.5,  # guess
    yaw_torque_ratio=0.024,
    horizontal_lag=Lag(delay=0.04, time_constant=0.10),  # guess
    vertical_lag=Lag(delay=0.0, time_constant=0.03),  # guess
    drag=0.45,
    downwash=0.65,  # guess
    battery_cells=3,
    flight_time=900,  # guess
)
# Holybro X500: body and motors as in PX4-gazebo-models; lags measured on PX4's SIH simulator.
_X500 = Airframe(
    mass=2.0,
    inertia=(0.0217, 0.0217, 0.04),
    arm=0.246,
    radius=0.38,
    standing_height=0.227,
    motor_thrust=8.55,
    yaw_torque_ratio=0.016,
    horizontal_lag=Lag(delay=0.10, time_constant=0.15),
    vertical_lag=Lag(delay=0.01, time_constant=0.05),
    drag=0.12,
    downwash=0.9,  # guess
    battery_cells=4,
    flight_time=900,  # guess
)

AIRFRAMES = MappingProxyType(
    {
        "crazyflie": _CRAZYFLIE,
        "crazyflie-brushless": _CRAZYFLIE_BRUSHLESS,
        "hummingbird": _HUMMINGBIRD,
        "x500": _X500,
    }
)
