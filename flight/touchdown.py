"""Tells when a landing vehicle is on the floor, and keeps it upright until then."""

from flight.faults import has
from flight.kernel import kernel
from flight.records import Control, Fault, Lifecycle, Mask, Phase, Row, Rows, Tracking
from flight.safety.envelope import SIGMAS
from flight.vectors import blend, put, vec

SURE = 0.02  # m of standard deviation
TOUCHDOWN_SPEED = 0.3  # m/s
DESCENT_SPEED = 0.6  # m/s
SLOW_BELOW = 0.25  # m
CONTACT_PUSH = 2.0  # m/s^2 of commanded descent that does not happen
CONTACT_EASING = 3.5  # m/s^2 of thrust taken off with no descent to show for it
GUESSED_DEPTH = 1.5  # m
GIVE_UP = 3.0  # s; every firmware's own watchdog has acted by then
CONTACT_TIME = 0.2  # s
UNHEARD = 0.1  # s with neither pose nor telemetry
SUNK = 0.1  # m below the floor
UPRIGHT_TIME = 0.5  # s after a sign of contact, unless the descent goes on
WIND_MEMORY = 0.3  # s; an impact shows in the disturbance a tick or two before it counts as contact


@kernel
def _has_landed(
    pilot: Row, vehicle: Row, status: Row, estimate: Row, decision: Row, dt: float
) -> bool:
    """Motors are cut on this, so it errs towards no."""
    height = estimate["position"][2] - vehicle["standing_height"] - estimate["surface"]
    faults = decision["faults"]
    if not estimate["airborne"] or status["phase"] != Phase.LAND:
        return not estimate["airborne"]
    unheard = min(estimate["pose_silence"], estimate["telemetry_age"])
    if unheard > UNHEARD:  # the estimate is a guess, so make doubly sure, or give up on a dead link
        unlinked = has(faults, Fault.LINK_LOSS)
        return height < -GUESSED_DEPTH or (unlinked and unheard > GIVE_UP)

    # The floor shows as a descent that is asked for and does not happen. On a mat or a slope,
    # the estimator soon takes the floor's push for an updraught, and eases the thrust instead.
    # Thrust lags, so neither a command that has just reversed nor a climb counts.
    expected = max(decision["allowed"][2], estimate["ahead_acceleration"][2])
    held_up = estimate["acceleration"][2] - expected > CONTACT_PUSH
    easing = decision["allowed"][2] - estimate["external"][2] < -CONTACT_EASING
    sudden = estimate["external"][2] - pilot["wind"][2] > CONTACT_PUSH
    held_up |= (easing or sudden) and estimate["velocity"][2] > -0.5 * TOUCHDOWN_SPEED
    # Leaving a downwash feels like the floor too, but the floor lifts nothing. An impact can read
    # as a climb, though, the more so the worse the vehicle is seen.
    well_seen = estimate["position_std"] < SURE and vehicle["height_doubt"] == 0.0
    climbing = estimate["velocity"][2] > (0.5 * TOUCHDOWN_SPEED if well_seen else DESCENT_SPEED)
    doubt = SIGMAS * estimate["position_std"]
    obeying = status["control"] == Control.OURS
    low = height < SLOW_BELOW + doubt + vehicle["height_doubt"]
    touching = obeying and held_up and (low or status["lifecycle"] == Lifecycle.FORCED_DOWN)
    if touching:
        pilot["upright_for"] = UPRIGHT_TIME
    elif estimate["velocity"][2] < -0.8 * TOUCHDOWN_SPEED:
        pilot["upright_for"] = 0.0
    resting = touching and (status["tracking"] == Tracking.LOST or not climbing)
    pilot["contact_for"] = max(pilot["contact_for"] + (dt if resting else -dt), 0.0)
    # A blind vehicle whose accelerometer missed the impact seems to sink through the floor.
    sunk = height < -SUNK - min(doubt, 0.6) - vehicle["height_doubt"]
    return pilot["contact_for"] >= CONTACT_TIME or sunk


@kernel
def find_touchdowns(
    pilots: Rows,
    fleet: Rows,
    status: Rows,
    estimates: Rows,
    decisions: Rows,
    dt: float,
    found: Mask,
) -> None:
    for row in range(len(fleet)):
        found[row] = _has_landed(
            pilots[row], fleet[row], status[row], estimates[row], decisions[row], dt
        )


@kernel
def keep_upright(pilot: Row, estimate: Row, decision: Row, dt: float) -> None:
    """Friction reads as wind, and leaning against it tips a vehicle over its legs.

    So in contact it leans only against the wind that it flew in.
    """
    pilot["upright_for"] -= dt
    disturbance = vec(estimate["external"])
    if pilot["upright_for"] <= 0.0:
        put(pilot["wind"], blend(vec(pilot["wind"]), disturbance, min(dt / WIND_MEMORY, 1.0)))
        return
    for axis in range(2):
        decision["requested"][axis] = disturbance[axis] - pilot["wind"][axis]
