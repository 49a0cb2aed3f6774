"""The PX4 parameters that are unsafe indoors. They are read and named, and never written."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from drivers.findings import Finding, Status

Values = Mapping[str, float]

DECOUPLED = "MPC_ACC_DECOUPLE"  # either value is safe; v1.14 lacks it, and acts as with 1
HOVER, CURVE, DELAY = "MPC_THR_HOVER", "THR_MDL_FAC", "EKF2_EV_DELAY"
ROUND_TRIP = "round trip"  # s, of the link; it is measured, and kept among the parameters
SYNCHRONISED = 0.01  # s of round trip, beyond which PX4 stamps a pose with its arrival
USUAL_LATENCY = 0.02  # s from a pose's capture until it is sent
LEAST_HOVER, MOST_HOVER = 0.1, 0.8  # as PX4 allows


class Rule(NamedTuple):
    name: str
    is_safe: Callable[[float], bool]
    wanted: float
    reason: str
    status: Status = "fail"
    required: bool = True  # whether every supported release has the parameter


def _optional(
    name: str, is_safe: Callable[[float], bool], wanted: float, reason: str, status: Status = "warn"
) -> Rule:
    return Rule(name, is_safe, wanted, reason, status, False)


CLIMBS = "that is Land, and Return climbs into the ceiling"
STALE = "a stale setpoint is flown for so long"
STICKS = "the sticks then take over"
TRUSTED = "PX4 then follows the tracker closely"
CENTRED = "poses are sent for the centre, so an offset belongs in the lab file"

# Of two rules for one parameter, the first that is broken counts.
ALWAYS = (
    Rule("COM_OBL_RC_ACT", lambda v: v == 4, 4, "it then lands when setpoints stop"),
    Rule("COM_OF_LOSS_T", lambda v: v <= 1.0, 0.5, STALE),
    Rule("COM_OF_LOSS_T", lambda v: v <= 0.5, 0.5, STALE, "warn"),
    Rule("NAV_RCL_ACT", lambda v: v != 2, 3, CLIMBS),
    Rule("NAV_DLL_ACT", lambda v: v != 2, 3, CLIMBS),
    Rule("COM_LOW_BAT_ACT", lambda v: v in (0, 2), 2, CLIMBS),
    _optional("GF_ACTION", lambda v: v != 3, 5, CLIMBS, "fail"),
    Rule("MPC_TKO_RAMP_T", lambda v: v <= 0.5, 0.1, "for so long it can hardly brake"),
    Rule("MPC_TILTMAX_LND", lambda v: v >= 30, 35, "take-off starts from this tilt", "warn"),
    Rule("COM_SPOOLUP_TIME", lambda v: v <= 3, 1, "a launch waits for so long"),
    Rule("MAV_FWDEXTSP", lambda v: v == 1, 1, "setpoints are dropped otherwise"),
    Rule("MPC_TILTMAX_AIR", lambda v: v >= 35, 45, "braking is weaker than planned otherwise"),
    _optional("COM_RC_OVERRIDE", lambda v: bool(int(v) & 2), 3, STICKS),
    _optional("MAN_OVERRIDE_SPD", lambda v: v >= 0, 1, STICKS),  # in its place from v1.18
)
WITH_TRACKER = (
    _optional("EKF2_RNG_CTRL", lambda v: v == 0, 0, "a range finder fights the tracker"),
    Rule("EKF2_EV_CTRL", lambda v: int(v) & 11 == 11, 11, "position and yaw are then fused"),
    Rule("EKF2_HGT_REF", lambda v: v == 3, 3, "height then comes from the tracker"),
    _optional("EKF2_GPS_CTRL", lambda v: v == 0, 0, "GPS would fight the tracker", "fail"),
    _optional("EKF2_MAG_TYPE", lambda v: v == 5, 5, "a compass misleads indoors", "fail"),
    _optional("EKF2_BARO_CTRL", lambda v: v == 1, 1, "it can then land blind", "fail"),
    _optional("EKF2_EVP_NOISE", lambda v: v < 0.051, 0.02, TRUSTED),
    _optional("EKF2_EVA_NOISE", lambda v: v < 0.076, 0.05, TRUSTED),
    *(_optional(f"EKF2_EV_POS_{a}", lambda v: abs(v) < 0.05, 0, CENTRED, "fail") for a in "XYZ"),
    *(_optional(f"EKF2_EV_POS_{a}", lambda v: abs(v) < 0.005, 0, CENTRED) for a in "XYZ"),
)
# These are read too, and judged with what else is known.
RELATED = (DECOUPLED, HOVER, CURVE, DELAY, "MPC_USE_HTE", "HTE_THR_RANGE")


def names_to_read(tracked: bool) -> set[str]:
    return {rule.name for rule in ALWAYS + WITH_TRACKER * tracked} | set(RELATED)


def _vision_delay(values: Values, latency: float) -> float:
    """In ms. Poses carry the time of their capture, which PX4 uses if the link is quick."""
    round_trip = values.get(ROUND_TRIP, 0.0)
    return 0.0 if round_trip < SYNCHRONISED else min(round(1e3 * (latency + round_trip / 2)), 300)


def _allowed_hover(value: float) -> float:
    return round(min(max(value, LEAST_HOVER), MOST_HOVER), 3)


def _thrust_rules(values: Values, share: float | None) -> Iterator[Rule]:
    if values.get("MPC_USE_HTE", 1):  # newer releases lack the switch
        reason = f"the hover-thrust estimator counts a load's weight twice; get {HOVER} right first"
        yield _optional("HTE_THR_RANGE", lambda v: v < 0.021, 0.01, reason)
    if share:
        # A motor's thrust lies between its signal and the square of that.
        curve, signals = values.get(CURVE, 0.0), (share, math.sqrt(share))
        low, high = (_allowed_hover(curve * u * u + (1 - curve) * u) for u in signals)
        reason = f"the airframe needs {low:.2f} to {high:.2f}, and a hop tells which"
        wanted = round((low + high) / 2, 2)
        yield _optional(HOVER, lambda v: 0.7 * low < v < 1.3 * high, wanted, reason, "fail")
        yield _optional(HOVER, lambda v: 0.92 * low < v < 1.08 * high, wanted, reason)


def _delay_rules(values: Values) -> Iterator[Rule]:
    wanted, reason = _vision_delay(values, USUAL_LATENCY), "PX4 takes poses for older than they are"
    yield _optional(DELAY, lambda v: v < wanted + 100, wanted, reason, "fail")
    yield _optional(DELAY, lambda v: v < wanted + 20, wanted, reason)


def _check_curve(vehicle: str, values: Values, share: float) -> Iterator[Finding]:
    """A hover value above the thrust's share shows the curve. Mending that retunes the vehicle."""
    hover = values.get(HOVER, 0.0)
    if values.get(CURVE) == 0 and 1.15 * share < hover < min(1.08 * math.sqrt(share), 1):
        curve = min((hover - share) / (hover - hover**2), 1.0)
        gain = hover * (2 * curve * hover + 1 - curve) / share
        detail = f"{CURVE} is 0, so a change of thrust is about {gain:.1f} times what is asked"
        advice = (
            f"Volary learns this in flight; or set it to {curve:.1f} and {HOVER} to {share:.2f}, "
            "and tune the rate loops again"
        )
        yield Finding(vehicle, "parameters", "warn", detail, advice)


def check_parameters(
    vehicle: str,
    values: Values,
    tracked: bool,
    share: float | None = None,
    prefixes: tuple[str, ...] = ("",),
) -> list[Finding]:
    """`share` is the airframe's weight over its full thrust, if a mission states them."""
    rules = [*ALWAYS, *_thrust_rules(values, share)]
    rules += [*WITH_TRACKER, *_delay_rules(values)] if tracked else []
    rules = [rule for rule in rules if rule.name.startswith(prefixes)]
    broken: dict[str, Finding] = {}
    for name, is_safe, wanted, reason, status, _ in rules:
        if name in values and name not in broken and not is_safe(values[name]):
            detail, advice = f"{name} is {values[name]:g}", f"set it to {wanted:g}; {reason}"
            set_to = {name: type(values[name])(wanted)}
            broken[name] = Finding(vehicle, "parameters", status, detail, advice, set_to)
    findings = [*broken.values(), *(_check_curve(vehicle, values, share) if share else ())]
    if unread := {rule.name for rule in rules if rule.required} - set(values):
        detail, advice = f"could not read {', '.join(sorted(unread))}", "use PX4 1.14 or later"
        findings.append(Finding(vehicle, "parameters", "fail", detail, advice))
    detail = f"{len(set(values) - {ROUND_TRIP})} read, all safe indoors"
    return findings or [Finding(vehicle, "parameters", "ok", detail)]


def values_after_hop(values: Values, thrust: float, latency: float | None) -> dict[str, float]:
    """Those to change, given the ones that it flew with.

    `thrust` is what it gave over what was asked, with no load and under 1 m, where PX4 does not
    correct it. `latency` is the age of a tracker's poses when the loop sends them, in s.
    """
    wanted = {}
    if HOVER in values and abs(thrust - 1) > 0.03:
        wanted[HOVER] = _allowed_hover(values[HOVER] / thrust)
    if DELAY in values and latency is not None:
        delay = type(values[DELAY])(_vision_delay(values, latency))
        wanted |= {DELAY: delay} if abs(delay - values[DELAY]) > 10 else {}
    return wanted
