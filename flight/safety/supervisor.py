"""The supervisor: a pure function from time, its last state and the faults to a response."""

import numpy as np

from flight.kernel import kernel
from flight.records import BITS, CODE, NUMBER, Array, Bits, Fault, Response, Rows, record
from flight.safety.settings import SafetySettings

FAULT_COUNT = len(Fault)
RESPONSE_COUNT = len(Response)

VERDICT = record(
    since=("f8", (FAULT_COUNT,)),  # when each present fault began
    hold_began=NUMBER,
    hold_needed=NUMBER,  # when a fault last called for a hold
    faults=BITS,
    response=CODE,
)

HOLD_RELEASE = 0.5  # s without cause before a hold ends, so that a flickering fault stays held


def escalation_table(settings: SafetySettings) -> Array:
    """For each fault and response, how long (s) the fault lasts before it; infinity for never."""
    hold, land = Response.HOLD, Response.LAND
    blind, stop = Response.DESCEND_BLIND, Response.STOP_MOTORS
    noticed = settings.mocap_notice
    steps: dict[Fault, dict[Response, float]] = {
        # Frozen, jumping and swapped poses are not used, so they escalate as a loss.
        Fault.MOCAP_LOSS: {
            hold: settings.mocap_hold - noticed,
            blind: settings.mocap_descend - noticed,
        },
        Fault.FLIPPED_ATTITUDE: {hold: 0.2, land: 1.0},
        Fault.GROWING_LATENCY: {hold: 0.2, land: 0.5},
        Fault.LOAD_MARKER_LOSS: {hold: 0.2, land: settings.load_marker_timeout},
        Fault.LINK_LOSS: {hold: 0.0, land: 0.4},
        Fault.STALE_TELEMETRY: {hold: 0.2, land: settings.telemetry_timeout},
        Fault.LOW_BATTERY: {land: 1.0},
        Fault.TUMBLE: {stop: 0.05},
        Fault.RUNAWAY: {land: 0.3},
        Fault.GROUNDED: {land: 0.3},  # on the floor, landing cuts the motors at once
        Fault.DANGEROUS_SWING: {hold: 0.0, land: 3.0},
        Fault.DROPPED_LOAD: {land: 0.0},
        Fault.BEHAVIOUR_RAISES: {land: 0.0},
        Fault.BEHAVIOUR_HANGS: {land: 0.0},
        Fault.BEHAVIOUR_OVERRUNS: {hold: 0.05},
        Fault.BEHAVIOUR_NAN: {land: 0.0},
        Fault.OUTSIDE_ARENA: {land: 0.0},
        Fault.FLYAWAY: {stop: 0.04},
        Fault.WRONG_SETUP: {stop: 0.0},
        Fault.UNSEEN_CLIMB: {stop: 0.0},
        Fault.WRONG_HEADING: {blind: 0.0},
        Fault.PERSON_NEAR: {land: 1.5},
        Fault.CORNERED: {stop: 0.0},
        Fault.OPERATOR_LAND: {land: 0.0},
        Fault.OPERATOR_STOP: {stop: 0.0},
        Fault.INTERNAL_ERROR: {land: 0.0},
        Fault.BLOCKED_LANDING: {land: 0.0},
        Fault.GAVE_UP: {land: 0.0},
        Fault.TAKEOVER: {land: 0.0},
        Fault.OBSTACLE_LOSS: {hold: 0.3},
    }
    table = np.full((FAULT_COUNT, RESPONSE_COUNT), np.inf)
    table[:, Response.WARN] = 0.0
    for fault, responses in steps.items():
        for response, after in responses.items():
            table[fault, response] = after
    return table


@kernel
def _judge(now: float, verdicts: Rows, faults: Bits, table: Array, hold_timeout: float) -> None:
    for index in range(len(verdicts)):
        verdict, present = verdicts[index], faults[index]
        called_for = Response.NONE.value
        for fault in range(FAULT_COUNT if present else 0):
            if present >> fault & 1:
                if not verdict["faults"] >> fault & 1:
                    verdict["since"][fault] = now
                for response in range(called_for + 1, RESPONSE_COUNT):
                    if now - verdict["since"][fault] >= table[fault, response] - 1e-9:
                        called_for = response
        before = verdict["response"]
        if called_for == Response.HOLD:
            verdict["hold_needed"] = now
            if before != Response.HOLD:
                verdict["hold_began"] = now
        if before == Response.HOLD and now - verdict["hold_needed"] < HOLD_RELEASE:
            too_long = now - verdict["hold_began"] >= hold_timeout
            called_for = max(called_for, Response.LAND.value if too_long else Response.HOLD.value)
        if before >= Response.LAND:  # latched
            called_for = max(called_for, before)
        verdict["faults"], verdict["response"] = present, called_for


def supervise(now: float, verdicts: Rows, faults: Bits, table: Array, hold_timeout: float) -> Rows:
    """The next VERDICT of each vehicle. The first are all zero."""
    following = verdicts.view(np.uint8).copy().view(VERDICT)  # far quicker than field by field
    _judge(now, following, faults, table, hold_timeout)
    return following
