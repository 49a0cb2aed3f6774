"""Which faults each vehicle shows at this moment. The supervisor decides what follows."""

import math

import numpy as np

from flight.faults import bit, has
from flight.geometry import Room
from flight.kernel import kernel
from flight.records import (
    FLAG,
    NUMBER,
    VECTOR,
    Array,
    Bits,
    Fault,
    Lifecycle,
    Phase,
    Response,
    Row,
    Rows,
    Tick,
    Tracking,
    record,
)
from flight.safety.launch_test import COHERENT, HIGHEST, TRIAL, fails_test
from flight.safety.people import STOPPING_TIME, person_faults
from flight.safety.settings import SafetySettings
from flight.vectors import ZERO, Vec, add_scaled, norm, norm_xy, put, quat, sub, up_of, vec

_LIMITS = (
    "mocap_notice",
    "mocap_hold",
    "mocap_descend",
    "max_latency",
    "low_cell_voltage",
    "max_tilt",
    "max_disturbance",
    "max_velocity_error",
    "max_swing",
    "flyaway_distance",
)
LIMITS = record(**dict.fromkeys(_LIMITS, NUMBER))
WATCH = record(trial=TRIAL, velocity_error=VECTOR, velocity=VECTOR, ran_away=FLAG)

STOPS_MOTORS = sum(
    1 << Fault[name] for name in ("TUMBLE", "FLYAWAY", "WRONG_SETUP", "UNSEEN_CLIMB", "CORNERED")
)
FAILED_TEST = ("wrong_setup", "unseen_climb")  # as events
TELEMETRY_NOTICE = 0.2  # s; a few lost packets are normal
ERROR_MEMORY = 1.0  # s over which unasked-for changes of velocity add up
CLEAR_OF_FLOOR = 0.1  # m
LIFT_OFF_TIME = 2.2  # s, in which thrust has risen to its limit
UNSEEN_CLIMB = 0.028  # m, and three times that once it is proven
MISDIRECTED, VIGOROUS = math.radians(65), 0.3  # of `heading_error` and `excitation`
SPENT, BROWNING_OUT = 0.4, 0.45  # V a cell over `low_cell_voltage` at rest, and under it in flight


@kernel
def _beyond_arena(position: Vec, bounds: Array) -> float:
    beyond = position[2] - bounds[1, 2]
    for axis in range(2):
        beyond = max(beyond, bounds[0, axis] - position[axis], position[axis] - bounds[1, axis])
    return beyond


@kernel
def _arena_faults(estimate: Row, bounds: Array, limits: Row) -> int:
    """By the estimate, with dead reckoning's doubt, and by poses that it has refused."""
    position, doubt = vec(estimate["position"]), 3.0 * estimate["position_std"]
    outside = _beyond_arena(position, bounds) > doubt
    soon = add_scaled(position, vec(estimate["velocity"]), STOPPING_TIME)
    beyond = (_beyond_arena(soon, bounds) - doubt) * outside
    if has(estimate["faults"], Fault.POSITION_JUMP) and estimate["airborne"]:
        soon = add_scaled(
            vec(estimate["sighting"]), vec(estimate["sighting_velocity"]), STOPPING_TIME
        )
        beyond = max(beyond, _beyond_arena(soon, bounds))
    return bit(Fault.OUTSIDE_ARENA, outside) | bit(
        Fault.FLYAWAY, beyond > limits["flyaway_distance"]
    )


@kernel
def _loop_faults(proven: bool, vehicle: Row, status: Row, estimate: Row) -> int:
    """Whether what it feels and what the tracker shows have parted."""
    height = estimate["position"][2] - estimate["surface"] - vehicle["standing_height"]
    low = (status["phase"] == Phase.TAKEOFF or not proven) and height < HIGHEST
    # In the launch test, a body that climbs without its vehicle is as wrong.
    excess = estimate["unseen_climb"] if proven else abs(estimate["unseen_climb"])
    climbs = low and excess > UNSEEN_CLIMB * (1.0 + 2.0 * proven) + vehicle["height_doubt"]
    sure = proven and estimate["excitation"] > VIGOROUS and estimate["coherence"] > COHERENT
    sure &= status["phase"] != Phase.LAND or height > HIGHEST  # the floor jolts it unfelt
    turned = sure and abs(estimate["heading_error"]) > MISDIRECTED + 2.0 * estimate["heading_doubt"]
    return (bit(Fault.UNSEEN_CLIMB, climbs) | bit(Fault.WRONG_HEADING, turned)) * status["steered"]


@kernel
def _is_flat(vehicle: Row, estimate: Row, limits: Row) -> bool:
    """A full pack under a heavy load reads as low as a flat one under a light load."""
    low, cells = limits["low_cell_voltage"], vehicle["battery_cells"]
    spent = estimate["resting_voltage"] < (low + SPENT) * cells
    return estimate["voltage"] < (low if spent else low - BROWNING_OUT) * cells


@kernel
def _is_free(vehicle: Row, estimate: Row) -> bool:
    """Whether neither the vehicle nor its load can be touching the floor."""
    lowest = estimate["position"][2] - vehicle["standing_height"] - estimate["surface"]
    if vehicle["has_load"] and not estimate["load_free"]:
        lowest = min(lowest, estimate["load_height"])
    return estimate["airborne"] and lowest > CLEAR_OF_FLOOR


@kernel
def _is_grounded(vehicle: Row, estimate: Row, phase: int, limits: Row) -> bool:
    """Whether it is down, or held near the floor, while its motors try to fly it."""
    flying = phase == Phase.TASK or phase == Phase.HOLD
    if not (flying or phase == Phase.TAKEOFF) or _is_free(vehicle, estimate):
        return False
    crushed = -estimate["external"][2] > limits["max_disturbance"] * (1 + vehicle["load_ratio"])
    return crushed or (flying and not estimate["airborne"]) or estimate["held_down"] > LIFT_OFF_TIME


@kernel
def _runs_away(
    watch: Row, vehicle: Row, estimate: Row, decision: Row, limits: Row, dt: float
) -> bool:
    """Whether the vehicle does not do as it is told, or has little strength left to do so."""
    # The velocity that the lag has already committed to changes exactly as commanded.
    moving, pushing = vec(estimate["ahead_velocity"]), vec(estimate["ahead_acceleration"])
    lag = vehicle["lag"]
    velocity = (
        moving[0] + lag[0] * pushing[0],
        moving[1] + lag[1] * pushing[1],
        moving[2] + lag[2] * pushing[2],
    )
    if estimate["load_lifted"]:  # the swing trades momentum between vehicle and load
        ratio, rate = vehicle["load_ratio"], estimate["ahead_swing_rate"]
        load = add_scaled(moving, (rate[0], rate[1], 0.0), vehicle["cable"])
        velocity = add_scaled(velocity, (load[0], load[1], 0.0), ratio)
    unasked = add_scaled(sub(velocity, vec(watch["velocity"])), vec(decision["allowed"]), -dt)
    put(watch["velocity"], velocity)
    free = _is_free(vehicle, estimate)
    error = add_scaled(unasked, vec(watch["velocity_error"]), 1.0 - dt / ERROR_MEMORY)
    put(watch["velocity_error"], error if free else ZERO)
    wind, strongest = vec(estimate["disturbance"]), limits["max_disturbance"]
    return free and (
        norm(error) > limits["max_velocity_error"]
        or norm_xy(wind) > min(strongest, 0.8 * vehicle["max_horizontal"])
        or abs(estimate["external"][2]) > strongest * (1.0 + vehicle["load_ratio"])
    )


@kernel
def _misses_an_obstacle(
    fleet: Rows, estimates: Rows, claims: Rows, movers: Rows, patience: float
) -> bool:
    """Whether a tracked obstacle, a rover or a peer's vehicle could be anywhere."""
    missing = False
    for index in range(len(movers)):
        missing |= not movers[index]["tracked"] or movers[index]["silence"] > patience
    for index in range(len(fleet)):
        estimate, claim = estimates[index], claims[index]
        aloft = estimate["airborne"] and not (claim["heard"] and claim["phase"] == Phase.GROUND)
        unseen = not estimate["tracked"] or (aloft and estimate["pose_silence"] > patience)
        missing |= fleet[index]["peer"] and unseen
    return missing


@kernel
def _detect(
    estimates: Rows,
    telemetry: Rows,
    status: Rows,
    decisions: Rows,
    setpoints: Rows,
    claims: Rows,
    movers: Rows,
    fleet: Rows,
    all_limits: Rows,
    bounds: Array,
    shapes: Rows,
    dt: float,
    watches: Rows,
    faults: Bits,
    own: Bits,
    shared: int,
) -> None:
    limits = all_limits[0]
    missing = _misses_an_obstacle(fleet, estimates, claims, movers, limits["mocap_hold"])
    for index in range(len(fleet)):
        vehicle, estimate, decision = fleet[index], estimates[index], decisions[index]
        seen, lifecycle = estimate["tracking"] == Tracking.TRACKED, status[index]["lifecycle"]
        found = estimate["faults"] | bit(Fault.MOCAP_LOSS, not seen)
        found |= bit(Fault.OBSTACLE_LOSS, missing)
        found |= bit(Fault.BLOCKED_LANDING, lifecycle == Lifecycle.FORCED_DOWN)
        late = estimate["pose_latency"] > limits["max_latency"]
        found |= bit(Fault.GROWING_LATENCY, late)
        found |= bit(Fault.LINK_LOSS, not telemetry[index]["link_up"])
        stale = not estimate["reporting"] or estimate["telemetry_age"] > TELEMETRY_NOTICE
        found |= bit(Fault.STALE_TELEMETRY, stale)
        found |= bit(
            Fault.LOW_BATTERY, estimate["reporting"] and _is_flat(vehicle, estimate, limits)
        )
        upright = up_of(quat(estimate["attitude"]))[2]
        found |= bit(Fault.TUMBLE, upright < math.cos(limits["max_tilt"]))
        if vehicle["has_load"] and not estimate["load_free"]:
            hidden = estimate["load_silence"] > limits["mocap_notice"] and seen and not late
            found |= bit(Fault.LOAD_MARKER_LOSS, hidden or not estimate["load_tracked"])
            swings = estimate["swing_amplitude"] > limits["max_swing"]
            found |= bit(Fault.DANGEROUS_SWING, swings and not status[index]["on_plan"])
        if estimate["tracked"]:
            watch, force = watches[index], vec(telemetry[index]["specific_force"])
            trial = watch["trial"]
            failed = fails_test(
                trial,
                status[index],
                estimate,
                decision,
                setpoints[index],
                force,
                telemetry[index]["link_up"],
                dt,
            )
            decision["proven"] = trial["proven"]
            found |= bit(Fault.WRONG_SETUP, failed) | _arena_faults(estimate, bounds, limits)
            found |= _loop_faults(trial["proven"], vehicle, status[index], estimate)
            found |= person_faults(shapes, vehicle, estimate, status[index]["steered"])
            if lifecycle == Lifecycle.PROVING:  # the shake is too quick for a lag still unlearned
                put(watch["velocity_error"], ZERO)
            away = _runs_away(watch, vehicle, estimate, decision, limits, dt)
            away &= telemetry[index]["link_up"]  # it cannot do what it is not told
            # Dead reckoning needs the onboard attitude, and after a runaway that is in doubt.
            watch["ran_away"] |= away and seen and decision["response"] >= Response.LAND
            blind = estimate["pose_silence"] > limits["mocap_descend"] and status[index]["steered"]
            found |= bit(Fault.FLYAWAY, watch["ran_away"] and blind)
            found |= bit(Fault.RUNAWAY, away and lifecycle != Lifecycle.STOPPED)
            found |= bit(
                Fault.GROUNDED, _is_grounded(vehicle, estimate, status[index]["phase"], limits)
            )
        if telemetry[index]["taken_over"]:  # only the operator may stop a pilot's motors
            found = found & ~STOPS_MOTORS | bit(Fault.TAKEOVER, True)
        faults[index] = claims[index]["faults"] if vehicle["peer"] else found | own[index] | shared


class Detector:
    def __init__(
        self, fleet: Rows, room: Room, settings: SafetySettings, tests_launch: bool
    ) -> None:
        self._fleet, self._room = fleet, (room.bounds, room.shapes)
        self._limits = np.array([tuple(getattr(settings, name) for name in _LIMITS)], LIMITS)
        self._watches = np.zeros(len(fleet), WATCH)
        self._watches["trial"]["spared"] = not tests_launch
        self._faults = np.zeros(len(fleet), np.int64)

    def detect(self, tick: Tick, dt: float, own: Bits, shared: int) -> Bits:
        """The tick's status and decisions are `dt` seconds old. The last two are added."""
        seen = (
            tick.estimates,
            tick.telemetry,
            tick.status,
            tick.decisions,
            tick.setpoints,
            tick.claims,
            tick.movers,
        )
        kept = (self._fleet, self._limits, *self._room, dt, self._watches, self._faults)
        _detect(*seen, *kept, own, shared)
        return self._faults
