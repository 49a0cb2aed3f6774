"""The low hop in which a vehicle proves its set-up, before its first climb."""

import math

from flight.heading import wrapped
from flight.kernel import kernel
from flight.records import FLAG, GRAVITY, NUMBER, VECTOR, Row, record
from flight.vectors import Vec, add_scaled, norm, norm_xy, put, quat, sub, vec, yaw_of

TRIAL = record(
    stood=VECTOR,
    strongest=NUMBER,
    faced=NUMBER,
    overpowered=NUMBER,
    faded=FLAG,
    excused=FLAG,
    proven=FLAG,
    spared=FLAG,
)

COARSEST = 0.004  # m of a tracker's noise, beyond which so small a hop shows nothing
RECOVERY = 0.2  # s until it obeys again after a fade
HOP_HEIGHT = 0.12  # m
HIGHEST, FARTHEST = 0.33, 0.4  # m from where it stood, that it must not be about to reach
WARY_LEAN = 2.5  # m/s^2 sideways, unless its senses agree
SHAKE_FROM = 0.04  # m under its legs
SHAKE = (1.8, 1.2)  # m/s^2, level and vertical
SHAKE_RATES = (1.0, 1.5)  # Hz
SHORTEST, LONGEST = 0.7, 3.5  # s of shaking
EXCITED = 0.16  # of `excitation`, that a verdict needs
COHERENT = 0.8
TURNED, CLEARLY_TURNED = math.radians(25), math.radians(45)
THRUST_SCALES = (0.67, 1.5)
HANDLED = (0.3, 0.35)  # m and rad since it landed
TIPPED = 0.6  # rad
OVERPOWERED = 1.6  # its thrust over the most that was ever asked for
# Their multiples, taken modulo 1, fill a square evenly.
SPREAD = (0.7548776662, 0.5698402910)


@kernel
def shake(index: int, t: float, reference: Row) -> None:
    """Add a motion that tells this vehicle from the others.

    It is along one line, since a circle that is late looks like one that is turned.
    """
    heading = math.tau * (index * SPREAD[0] % 1.0)
    low, high = SHAKE_RATES
    rate = math.tau * (low + (high - low) * ((0.2 + index * SPREAD[1]) % 1.0))
    way = (SHAKE[0] * math.cos(heading), SHAKE[0] * math.sin(heading), -SHAKE[1])
    cosine, sine = math.cos(rate * t), math.sin(rate * t)
    for axis in range(3):
        reference["position"][axis] += way[axis] * ((axis < 2) - cosine) / rate**2
        reference["velocity"][axis] += way[axis] * sine / rate
        reference["acceleration"][axis] += way[axis] * cosine
        reference["jerk"][axis] = -way[axis] * rate * sine


@kernel
def agrees(estimate: Row) -> bool:
    """So far, which may be on too little motion to prove anything."""
    straight = abs(estimate["heading_error"]) < TURNED + estimate["heading_doubt"]
    alike = straight and estimate["coherence"] > COHERENT
    return alike and estimate["excitation"] > 0.2 * EXCITED


@kernel
def _strays(trial: Row, estimate: Row) -> bool:
    way, velocity = sub(vec(estimate["position"]), vec(trial["stood"])), vec(estimate["velocity"])
    far = norm_xy(add_scaled(way, velocity, 0.3)) > FARTHEST  # wind can take a sound one there
    return way[2] + 0.2 * velocity[2] > HIGHEST or (far and not agrees(estimate))


@kernel
def _has_wrong_thrust(estimate: Row) -> bool:
    return not THRUST_SCALES[0] < estimate["thrust_scale"] < THRUST_SCALES[1]


@kernel
def _verdict(estimate: Row, shaken_for: float) -> tuple[bool, bool]:
    """Whether it has passed, and whether it has failed. It may be too soon for either."""
    excitation, coherent = estimate["excitation"], estimate["coherence"] > COHERENT
    turn, doubt, late = (
        abs(estimate["heading_error"]),
        estimate["heading_doubt"],
        shaken_for > LONGEST,
    )
    if coherent and excitation > 0.4 * EXCITED and turn > CLEARLY_TURNED + 2.0 * doubt:
        return False, True
    needed = EXCITED / max(0.5 * shaken_for / SHORTEST, 1.0)  # a slow vehicle follows little of it
    if shaken_for < SHORTEST or excitation < needed:
        return False, late
    if _has_wrong_thrust(estimate) or (coherent and turn > TURNED + 2.5 * doubt):
        return False, True
    allowed = min(TURNED + 2.0 * doubt, CLEARLY_TURNED) - doubt * (not late)
    passed = coherent and turn < allowed
    return passed, late and not passed


@kernel
def fails_test(
    trial: Row,
    status: Row,
    estimate: Row,
    decision: Row,
    setpoint: Row,
    force: Vec,
    linked: bool,
    dt: float,
) -> bool:
    """Set `proven` once it has passed. `force` is what its accelerometer reads."""
    position, yaw = vec(estimate["position"]), yaw_of(quat(estimate["attitude"]))
    if trial["proven"] and not status["steered"]:  # one that has been handled may have been changed
        moved, turned = norm(sub(position, vec(trial["stood"]))), abs(wrapped(yaw - trial["faced"]))
        trial["proven"] = trial["spared"] or (moved < HANDLED[0] and turned < HANDLED[1])
        return False
    trial["proven"] |= trial["spared"]
    if trial["proven"] or not status["steered"]:
        put(trial["stood"], position)
        trial["faced"] = yaw
        return False
    # Only one fade is excused, or a stutter would move its bounds on and on.
    trial["excused"] |= trial["faded"] and linked
    if not (linked or trial["excused"]):
        # In a fade it flies its last setpoint, and a stop would reach it only higher up.
        x, y, z = add_scaled(position, vec(estimate["velocity"]), RECOVERY)
        put(trial["stood"], (x, y, max(trial["stood"][2], z - HOP_HEIGHT)))
        trial["faded"] = True
        return False
    asked = norm(add_scaled(vec(setpoint["acceleration"]), (0.0, 0.0, 1.0), GRAVITY))
    trial["strongest"] = max(trial["strongest"], asked, GRAVITY)
    leaps = force[2] > OVERPOWERED * trial["strongest"] and estimate["velocity"][2] > 0.2
    trial["overpowered"] = (trial["overpowered"] + dt) * leaps
    if _strays(trial, estimate) or trial["overpowered"] > 0.03:
        return True
    trial["proven"], failed = _verdict(estimate, decision["shaken_for"])
    return failed


def explain_failure(vehicle: Row, estimate: Row, shaken_for: float) -> str:
    """What to mend, if the vehicle itself is to blame and not the way that it is tracked."""
    x, y, _, _ = estimate["attitude"]
    if 1.0 - 2.0 * (x * x + y * y) < math.cos(TIPPED):
        return "it tipped over; check its motors and propellers"
    if estimate["excitation"] < 0.5 * EXCITED and shaken_for > LONGEST:
        return "too little of its motion was measured; check for gaps in its link and the tracker"
    if THRUST_SCALES[0] < (scale := estimate["thrust_scale"]) < THRUST_SCALES[1]:
        return ""
    other = "PX4's MPC_THR_HOVER" if vehicle["is_px4"] else "`model`"
    advice = f"check its `mass`, `motor_thrust` and {other}"
    return f"its thrust is {scale:.1f} times what was asked for; {advice}"
