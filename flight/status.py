"""One status for each vehicle, and the table of what holds in each state.

The pilot, the filter, touchdown, the log and the view read it, and derive none of their own.
"""

import math

import numpy as np

from flight.faults import has
from flight.kernel import kernel
from flight.records import (
    CODE,
    FLAG,
    NUMBER,
    STATUS,
    Control,
    Fault,
    Floor,
    Lifecycle,
    LoadState,
    Mask,
    Phase,
    Response,
    Row,
    Rows,
    Tracking,
    record,
)
from flight.safety.launch_test import WARY_LEAN, agrees
from flight.touchdown import has_sunk
from flight.vectors import add_scaled, norm, sub, vec

RULE = record(
    deadline=NUMBER,
    max_climb=NUMBER,
    afterwards=CODE,
    phase=CODE,
    floor=CODE,
    powered=FLAG,  # then the supervisor may stop its motors
    ends_on_contact=FLAG,
    gives_way=FLAG,
)

ARMING_TIME = 8.5  # s; PX4 disarms by itself 10 s after arming
PROVING_TIME = 10.0  # s
LAUNCH_TIME = 30.0  # s
LANDING_SLACK = 15.0  # s beyond the time that a descent from the ceiling needs
FORCED_TIME = 45.0  # s
FORCED_DESCENT = 0.25  # m/s at least, whatever is in the way
BLIND_DESCENT = 0.7  # m/s at least, the same
BLIND_SLACK = 1.0  # s beyond the time that a descent from the ceiling needs
UNSURE = 0.1  # m of standard deviation, beyond which a landing vehicle is lost
DRIFT_TIME = 0.3  # s for which a drift from a plan counts, since barriers need time to act
RESTING_SPEED = 0.3  # m/s
UNCONTROLLED = 1 << Fault.LINK_LOSS | 1 << Fault.TUMBLE | 1 << Fault.TAKEOVER

# What a peer's vehicle does, by the Phase that its agent reports.
_CLAIMED = tuple(
    Lifecycle[name].value
    for name in ("PARKED", "LAUNCHING", "FLYING", "HOLDING", "LANDING", "STOPPED")
)


def rule_table(descent_time: float) -> Rows:
    """A RULE for each Lifecycle and Tracking."""
    state, never, landing = Lifecycle, math.inf, descent_time + LANDING_SLACK
    table: Rows = np.zeros((len(Lifecycle), len(Tracking)), RULE)
    for lifecycle, phase, floor, deadline, afterwards in (
        (state.PARKED, Phase.GROUND, None, never, state.PARKED),
        (state.ARMING, Phase.GROUND, None, ARMING_TIME, state.PARKED),
        (state.PROVING, Phase.TAKEOFF, Floor.MAY_TOUCH, PROVING_TIME, state.LANDING),
        (state.LAUNCHING, Phase.TAKEOFF, Floor.MAY_TOUCH, LAUNCH_TIME, state.LANDING),
        (state.FLYING, Phase.TASK, Floor.KEEP_OFF, never, state.FLYING),
        (state.HOLDING, Phase.HOLD, Floor.KEEP_OFF, never, state.HOLDING),  # the supervisor ends it
        (state.LANDING, Phase.LAND, Floor.MAY_TOUCH, landing, state.FORCED_DOWN),
        (state.FORCED_DOWN, Phase.LAND, Floor.MAY_TOUCH, FORCED_TIME, state.STOPPED),
        (state.STOPPED, Phase.STOPPED, None, never, state.STOPPED),
    ):
        powered, descends = floor is not None, phase == Phase.LAND
        row = (deadline, math.inf, afterwards, phase, floor or 0, powered, descends, powered)
        table[lifecycle] = row
    forced, lost = table[Lifecycle.FORCED_DOWN], table[:, Tracking.LOST]
    forced["max_climb"], forced["gives_way"] = -FORCED_DESCENT, False
    # The height of a lost vehicle is a guess, and its place gets less sure with every second.
    lost["floor"], lost["max_climb"], lost["gives_way"] = Floor.IGNORE, -BLIND_DESCENT, False
    for lifecycle in (state.LANDING, state.FORCED_DOWN):
        lost[lifecycle]["deadline"] = descent_time + BLIND_SLACK
        lost[lifecycle]["afterwards"] = state.STOPPED
    return table


@kernel
def _own_lifecycle(before: int, rule: Row, intent: Row, response: int) -> int:
    wanted = intent["lifecycle"]
    launching = Lifecycle.PROVING.value if intent["stays_low"] else Lifecycle.LAUNCHING.value
    if before == Lifecycle.PARKED:
        arms = wanted == Lifecycle.ARMING and response < Response.LAND
        return Lifecycle.ARMING.value if arms else before
    if before == Lifecycle.ARMING:
        return launching if wanted >= Lifecycle.LAUNCHING else wanted
    if not rule["powered"] or response == Response.STOP_MOTORS:
        return Lifecycle.STOPPED.value
    if rule["ends_on_contact"]:  # a landing is never called off
        return before
    if response >= Response.LAND or wanted < Lifecycle.LAUNCHING:
        return Lifecycle.LANDING.value
    if intent["stays_low"]:
        return launching
    return Lifecycle.HOLDING.value if response == Response.HOLD else wanted


@kernel
def _advance(
    status: Row, now: float, rules: Rows, intent: Row, decision: Row, on_floor: bool, sunk: bool
) -> None:
    before, faults = status["lifecycle"], decision["faults"]
    rule = rules[before, status["tracking"]]
    after = _own_lifecycle(before, rule, intent, decision["response"])
    if has(faults, Fault.TAKEOVER):
        status["since"] = now  # a pilot may take as long as they like
    status["overdue"] = after == before and now - status["since"] > rule["deadline"]
    if status["overdue"]:
        after = rule["afterwards"]
    if sunk and rule["ends_on_contact"] and not has(faults, Fault.TAKEOVER):
        status["overdue"], after = True, Lifecycle.STOPPED.value
    if on_floor and rules[after, status["tracking"]]["ends_on_contact"]:
        after = Lifecycle.PARKED.value
    resumes = before == Lifecycle.HOLDING and after == Lifecycle.LAUNCHING
    if after != before and after != Lifecycle.HOLDING and not resumes:  # a hold buys no time
        status["since"] = now
    obeys = after != Lifecycle.STOPPED and faults & UNCONTROLLED == 0
    status["lifecycle"] = after
    status["control"] = Control.OURS.value if obeys else Control.NOBODY.value
    status["levelled"] |= has(faults, Fault.WRONG_HEADING)


@kernel
def _observe_peer(status: Row, claim: Row, estimate: Row) -> None:
    """Its agent's word decides whether it will give way, but is not taken against the tracker's."""
    said_down = claim["phase"] == Phase.GROUND
    # From poses alone, a touchdown reads as a bounce for a moment.
    still = norm(vec(estimate["velocity"])) < RESTING_SPEED or (said_down and claim["heard"])
    resting = still and not estimate["airborne"]
    lifecycle, obeys = _CLAIMED[claim["phase"]], claim["heard"]
    if said_down and not resting:
        lifecycle, obeys = Lifecycle.HOLDING.value, False
    elif resting and not claim["heard"]:
        lifecycle = Lifecycle.PARKED.value
    elif lifecycle == Lifecycle.LANDING and has(claim["faults"], Fault.BLOCKED_LANDING):
        lifecycle = Lifecycle.FORCED_DOWN.value
    obeys &= lifecycle != Lifecycle.STOPPED and claim["faults"] & UNCONTROLLED == 0
    status["lifecycle"] = lifecycle
    status["control"] = Control.PEER.value if obeys else Control.NOBODY.value


@kernel
def _load_state(vehicle: Row, estimate: Row) -> int:
    if not vehicle["has_load"]:
        return LoadState.NONE.value
    if estimate["load_free"]:
        return LoadState.RELEASED.value
    return LoadState.HANGING.value if estimate["load_lifted"] else LoadState.ON_GROUND.value


@kernel
def _carry(status: Row, wanted: Row, vehicle: Row, estimate: Row, decision: Row) -> None:
    """A gripper opens only on a load that is at rest, and never by a fault."""
    down, hangs = status["load"] == LoadState.ON_GROUND, status["load"] == LoadState.HANGING
    if status["active"]:
        opens = wanted["lets_go"] and down and vehicle["can_release"]
        status["lets_go"] = (status["lets_go"] or opens) and not wanted["grips"]
    status["lets_go"] &= not hangs  # it has stuck, and must not come loose in the air
    status["lowers"] = down or (status["active"] and wanted["lowers"])
    off = sub(vec(estimate["position"]), vec(wanted["position"]))
    drift = sub(vec(estimate["velocity"]), vec(wanted["velocity"]))
    astray = max(
        norm(off),
        norm(add_scaled(off, drift, DRIFT_TIME)),
        norm(sub(vec(estimate["load_position"]), vec(wanted["load_position"]))) * hangs,
    )
    seen = status["tracking"] == Tracking.TRACKED
    # One that makes way for something could be pushed into what its plan keeps clear of.
    free = wanted["committed"] or not decision["filtered"]
    status["on_plan"] = status["active"] and seen and free and not down and astray < wanted["tube"]


@kernel
def _update(
    statuses: Rows,
    now: float,
    rules: Rows,
    fleet: Rows,
    estimates: Rows,
    decisions: Rows,
    intents: Rows,
    claims: Rows,
    on_floor: Mask,
) -> None:
    for index in range(len(statuses)):
        status, estimate, decision = statuses[index], estimates[index], decisions[index]
        if fleet[index]["peer"]:
            _observe_peer(status, claims[index], estimate)
        else:
            sunk = has_sunk(fleet[index], estimate) and not on_floor[index]
            _advance(status, now, rules, intents[index], decision, on_floor[index], sunk)
        tracking = estimate["tracking"]
        unsure = decision["response"] == Response.DESCEND_BLIND or estimate["position_std"] > UNSURE
        unsure |= status["tracking"] == Tracking.LOST and status["phase"] == Phase.LAND  # for good
        if unsure and rules[status["lifecycle"], tracking]["ends_on_contact"]:
            tracking = Tracking.LOST.value
            if status["tracking"] != tracking:
                status["since"] = now
        rule = rules[status["lifecycle"], tracking]
        status["tracking"], status["load"] = tracking, _load_state(fleet[index], estimate)
        status["phase"], status["powered"] = rule["phase"], rule["powered"]
        status["floor"], status["max_climb"] = rule["floor"], rule["max_climb"]
        wary = status["lifecycle"] == Lifecycle.PROVING and not agrees(estimate)
        status["max_lean"] = 0.0 if status["levelled"] else WARY_LEAN if wary else math.inf
        status["gives_way"] = rule["gives_way"] and status["control"] != Control.NOBODY
        status["to_arm"] = status["lifecycle"] != Lifecycle.PARKED and not fleet[index]["peer"]
        status["steered"] = status["to_arm"] and rule["powered"]
        status["active"] = status["to_arm"] and status["lifecycle"] == Lifecycle.FLYING
        _carry(status, intents[index]["carrying"], fleet[index], estimate, decision)


def next_status(
    now: float,
    status: Rows,
    rules: Rows,
    fleet: Rows,
    estimates: Rows,
    decisions: Rows,
    intents: Rows,
    claims: Rows,
    on_floor: Mask,
) -> Rows:
    """A pure function. It reads the faults and the response of `decisions`; the first is zero."""
    following = status.view(np.uint8).copy().view(STATUS)  # far quicker than field by field
    _update(following, now, rules, fleet, estimates, decisions, intents, claims, on_floor)
    return following
