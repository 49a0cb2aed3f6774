"""The PX4 parameters that are unsafe indoors. They are read and named, and never written."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from drivers.findings import Finding, Status

Values = Mapping[str, float]

DECOUPLED = "MPC_ACC_DECOUPLE"  # either value is safe; v1.14 lacks it, and acts as with 1


class Rule(NamedTuple):
    name: str
    is_safe: Callable[[float], bool]
    advice: str
    status: Status = "fail"
    required: bool = True  # whether every supported release has the parameter


ALWAYS = (
    Rule("COM_OBL_RC_ACT", lambda v: v == 4, "set it to 4, so that it lands when setpoints stop"),
    Rule("COM_OF_LOSS_T", lambda v: v <= 1.0, "set it to 0.5; a stale setpoint is flown this long"),
    Rule(
        "COM_OF_LOSS_T", lambda v: not 0.5 < v <= 1.0, "0.5 halves a stale setpoint's run", "warn"
    ),
    Rule("NAV_RCL_ACT", lambda v: v != 2, "set it to 3 (Land); Return climbs into the ceiling"),
    Rule("NAV_DLL_ACT", lambda v: v != 2, "set it to 3 (Land) or 0; Return climbs"),
    Rule("COM_LOW_BAT_ACT", lambda v: v in (0, 2), "set it to 2 (Land) or 0; Return climbs"),
    Rule("GF_ACTION", lambda v: v != 3, "set it to 5 (Land); Return climbs", required=False),
    Rule("MPC_TKO_RAMP_T", lambda v: v <= 0.5, "set it to 0.1; for so long it can hardly brake"),
    Rule(
        "MPC_TILTMAX_LND", lambda v: v >= 30, "set it to 35; take-off starts from this tilt", "warn"
    ),
    Rule("COM_SPOOLUP_TIME", lambda v: v <= 3, "set it to 1; a launch waits for so long"),
    Rule("MAV_FWDEXTSP", lambda v: v == 1, "set it to 1, or setpoints are dropped"),
    Rule("MPC_TILTMAX_AIR", lambda v: v >= 35, "set it to 45, or braking is weaker than planned"),
    Rule(
        "COM_RC_OVERRIDE",
        lambda v: bool(int(v) & 2),
        "set it to 3, so that sticks take over",
        "warn",
        False,
    ),
)
WITH_TRACKER = (
    Rule(
        "EKF2_RNG_CTRL",
        lambda v: v == 0,
        "set it to 0; a range finder fights the tracker",
        "warn",
        False,
    ),
    Rule("EKF2_EV_CTRL", lambda v: int(v) & 11 == 11, "set it to 11, to fuse position and yaw"),
    Rule("EKF2_HGT_REF", lambda v: v == 3, "set it to 3, for height from vision"),
    Rule(
        "EKF2_GPS_CTRL",
        lambda v: v == 0,
        "set it to 0; GPS would fight the tracker",
        required=False,
    ),
    Rule(
        "EKF2_MAG_TYPE", lambda v: v == 5, "set it to 5; a compass misleads indoors", required=False
    ),
    Rule(
        "EKF2_BARO_CTRL", lambda v: v == 1, "set it to 1, so that it can land blind", required=False
    ),
)


def rules_for(tracked: bool) -> tuple[Rule, ...]:
    return ALWAYS + WITH_TRACKER if tracked else ALWAYS


def check_parameters(
    vehicle: str, values: Values, tracked: bool, prefixes: tuple[str, ...] = ("",)
) -> list[Finding]:
    findings, rules = [], [rule for rule in rules_for(tracked) if rule.name.startswith(prefixes)]
    for rule in rules:
        if rule.name in values and not rule.is_safe(values[rule.name]):
            detail = f"{rule.name} is {values[rule.name]:g}"
            findings.append(Finding(vehicle, "parameters", rule.status, detail, rule.advice))
    unread = {rule.name for rule in rules if rule.required} - set(values)
    if unread:
        detail, advice = f"could not read {', '.join(sorted(unread))}", "use PX4 1.14 or later"
        findings.append(Finding(vehicle, "parameters", "fail", detail, advice))
    return findings or [
        Finding(vehicle, "parameters", "ok", f"{len(values)} read, all safe indoors")
    ]
