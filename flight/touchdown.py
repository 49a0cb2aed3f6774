"""Tells when a landing vehicle is on the floor, and keeps it upright until then."""

from flight.kernel import kernel
from flight.records import GRAVITY, Control, Lifecycle, Mask, Phase, Row, Rows, Tracking
from flight.safety.envelope import SIGMAS
from flight.vectors import blend, norm, put, vec

SURE = 0.02  # m of standard deviation
TOUCHDOWN_SPEED = 0.3  # m/s
DESCENT_SPEED = 0.6  # m/s
SLOW_BELOW = 0.25  # m
CONTACT_PUSH = 2.0  # m/s^2 of commanded descent that does not happen
CONTACT_EASING = 3.5  # m/s^2 of thrust taken off with no descent to show for it
GIVE_UP = 3.0  # s; every firmware's own watchdog has acted by then
CONTACT_TIME = 0.12  # s
UNLOADED = 0.72  # of its own weight
FALLING = 1.2  # m/s^2
LIKELY_UPDRAUGHT = 0.6  # m/s^2 beyond what was measured
STRONGEST_UPDRAUGHT = 1.35  # m/s^2; with more, thrust could not be made low enough
UPDRAUGHT_MEMORY = 1.5  # s
SAME_HEIGHT = 0.01  # m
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
    if not estimate["airborne"] or status["phase"] != Phase.LAND:
        return not estimate["airborne"]
    unheard = min(estimate["pose_silence"], estimate["telemetry_age"])
    if unheard > UNHEARD:  # only one that no command reaches is given up, so no motor is cut
        return status["control"] == Control.NOBODY and unheard > GIVE_UP

    # The floor shows as a descent that is asked for and does not happen. On a mat or a slope,
    # the estimator soon takes the floor's push for an updraught, and eases the thrust instead.
    # Thrust lags, so neither a command that has just reversed nor a climb counts.
    expected = max(decision["allowed"][2], estimate["ahead_acceleration"][2])
    held_up = estimate["acceleration"][2] - expected > CONTACT_PUSH
    easing = decision["allowed"][2] - estimate["external"][2] < -CONTACT_EASING
    sudden = estimate["external"][2] - pilot["wind"][2] > CONTACT_PUSH
    # An impact upsets the velocity for a while, so after one the height tells more.
    stays = pilot["upright_for"] > 0.0 and height > pilot["contact_height"] - SAME_HEIGHT
    lost = status["tracking"] == Tracking.LOST  # then it never learns that it has stopped
    stopped = lost or stays or estimate["velocity"][2] > -0.5 * TOUCHDOWN_SPEED
    held_up |= (easing or sudden) and stopped
    # Leaving a downwash feels like the floor too, but the floor lifts nothing. An impact can read
    # as a climb, though, the more so the worse the vehicle is seen.
    well_seen = estimate["position_std"] < SURE and vehicle["height_doubt"] == 0.0
    climbing = estimate["velocity"][2] > (0.5 * TOUCHDOWN_SPEED if well_seen else DESCENT_SPEED)
    doubt = SIGMAS * estimate["position_std"]
    obeying = status["control"] == Control.OURS
    low = height < SLOW_BELOW + doubt + vehicle["height_doubt"]
    touching = obeying and held_up and (low or status["lifecycle"] == Lifecycle.FORCED_DOWN)
    # Whatever else has been misjudged, so little thrust holds no vehicle up.
    # A lost one may be far higher than it seems, so it allows for an updraught too.
    updraught = min(LIKELY_UPDRAUGHT + max(pilot["updraught"], 0.0), STRONGEST_UPDRAUGHT)
    little = UNLOADED * GRAVITY - updraught * lost
    lift = estimate["thrust"] / norm((estimate["ahead_tilt"][0], estimate["ahead_tilt"][1], 1.0))
    carried = lift < little and estimate["acceleration"][2] > -FALLING
    touching |= obeying and low and carried and lost
    if touching:
        pilot["upright_for"] = UPRIGHT_TIME
        pilot["contact_height"] = pilot["contact_height"] if stays else height
    elif not (lost or stays) and estimate["velocity"][2] < -0.8 * TOUCHDOWN_SPEED:
        pilot["upright_for"] = 0.0
    resting = touching and carried and (lost or not climbing)
    pilot["contact_for"] = max(pilot["contact_for"] + (dt if resting else -dt), 0.0)
    return pilot["contact_for"] >= CONTACT_TIME * (1.0 + lost)


@kernel
def has_sunk(vehicle: Row, estimate: Row) -> bool:
    """One whose accelerometer missed the impact, or is not heard, seems to go through the floor."""
    height = estimate["position"][2] - vehicle["standing_height"] - estimate["surface"]
    doubt = min(SIGMAS * estimate["position_std"], 0.6) + vehicle["height_doubt"]
    return height < -SUNK - doubt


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
        pilot["updraught"] += dt / UPDRAUGHT_MEMORY * (disturbance[2] - pilot["updraught"])
        return
    for axis in range(2):
        decision["requested"][axis] = disturbance[axis] - pilot["wind"][axis]
        # Or it would lean hard to make up for the slide, should it bounce.
        pilot["reference"]["position"][axis] = estimate["ahead_position"][axis]
        pilot["reference"]["velocity"][axis] = estimate["ahead_velocity"][axis]
