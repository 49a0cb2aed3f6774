"""What is known of a load, with a marker or without: whether it hangs, and how it swings."""

import math

from estimation.load import (
    COAST_AFTER,
    LONGEST_EXTRAPOLATION,
    Motion,
    hanging,
    load_after,
    motion_after,
    swing_of,
    tension,
)
from estimation.tuning import FROZEN_AFTER
from flight.actuation import true_thrust
from flight.faults import bit
from flight.geometry import surface_under_load
from flight.kernel import kernel
from flight.records import GRAVITY, Fault, Row, Rows
from flight.vectors import UP, ZERO, Vec, add_scaled, limit, norm, put, sub, unit, vec

LETTING_DOWN = 1.0  # m/s^2; a heavy load's share of thrust would hold the vehicle up on its cable
TAUT = 0.01  # m short of the cable's length
STRONGEST_GUST = 1.0  # m/s^2
CLEAR_OF_FLOOR = 0.1  # m under a load


@kernel
def follow_surface(load: Row, shapes: Rows, floor: float) -> None:
    """The height at which it would rest goes up and down with what is under it."""
    surface, velocity = surface_under_load(shapes, floor, vec(load["position"]))
    load["rest_height"] += surface - load["surface"]
    load["surface"] = surface
    put(load["surface_velocity"], velocity)


@kernel
def work_gripper(load: Row, is_open: bool, vehicle: Vec) -> None:
    """One that closes within reach of its load is taken to hold it, until the load stays behind."""
    if (
        load["let_go"]
        and not is_open
        and norm(sub(vehicle, vec(load["position"]))) < load["length"]
    ):
        load["dropped"], load["overstretched"] = False, 0.0
    load["let_go"] = is_open


@kernel
def publish_load(state: Row, now: float, motion: Motion, vehicle: Row, estimate: Row) -> None:
    load = state["load"]
    carrier = motion_after(motion, load["time"] - state["vehicle"]["kalman"]["time"])
    position, velocity = load_after(load, carrier, min(now - load["time"], LONGEST_EXTRAPOLATION))
    put(estimate["load_position"], position)
    put(estimate["load_velocity"], velocity)
    estimate["load_tracked"] = True
    swing, rate, amplitude, pull = ZERO, ZERO, 0.0, 0.0
    if not hanging(load):
        put(load["wind"], ZERO)
        put(load["gust"], ZERO)
    fresh = estimate["load_silence"] < COAST_AFTER
    put(estimate["load_gust"], limit(vec(load["gust"]), STRONGEST_GUST * fresh)[:2])
    rest = unit(add_scaled(vec(load["wind"]), UP, -GRAVITY))
    if hanging(load):
        offset = sub(position, vec(estimate["position"]))
        moving = sub(velocity, vec(estimate["velocity"]))
        swing, rate, amplitude = swing_of(offset, moving, rest)
        pull = norm(tension(offset, moving, sub(motion[2], vec(load["wind"]))))
    put(estimate["rest_swing"], (math.asin(rest[0]), math.asin(rest[1])))
    put(estimate["swing"], swing[:2])
    put(estimate["swing_rate"], rate[:2])
    estimate["swing_amplitude"], estimate["tension"] = amplitude, vehicle["load_ratio"] * pull
    estimate["load_height"] = min(position[2] - load["rest_height"], 1e3)
    estimate["cable"], estimate["load_ratio"] = load["length"], vehicle["load_ratio"]

    # Thrust lags, so the load counts as lifted if the cable will be taut when thrust arrives.
    lead = vehicle["delay"][2] + vehicle["lag"][2]
    soon = add_scaled(vec(estimate["position"]), vec(estimate["velocity"]), lead)
    reach = norm(sub(soon, (position[0], position[1], load["rest_height"])))
    lift = true_thrust(vehicle, state["asked_lift"]) + estimate["external"][2]
    lift /= 1.0 + vehicle["load_ratio"] * estimate["load_lifted"]
    set_down = not hanging(load) and lift < GRAVITY - LETTING_DOWN
    taut = load["measured"] and reach >= load["length"] - TAUT and not set_down
    clear = position[2] > load["rest_height"] + CLEAR_OF_FLOOR
    load["carried"] |= clear
    taut &= hanging(load) or not load["let_go"]
    estimate["load_lifted"] = estimate["airborne"] and not load["dropped"] and (taut or clear)
    estimate["load_free"] = load["dropped"]
    if not (load["dropped"] and load["let_go"]):
        frozen = load["repeating"] and estimate["load_silence"] > FROZEN_AFTER
        estimate["faults"] |= bit(Fault.LOAD_FROZEN, frozen) | bit(Fault.LOAD_JUMP, load["jumped"])
        estimate["faults"] |= bit(Fault.DROPPED_LOAD, load["dropped"])
