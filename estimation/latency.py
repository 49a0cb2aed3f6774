"""Finds latency that the tracker does not report, by how far tracked tilt trails onboard tilt.

Most libraries report none, and poses that are believed to be newer than they are make a vehicle
oscillate. Tilt shows the delay exactly when it matters, which is when the vehicle moves.
"""

import math

import numpy as np

from flight.kernel import kernel
from flight.records import FLAG, INDEX, NUMBER, Fault, Row, Rows, record
from flight.safety.launch_test import EXCITED, agrees
from flight.vectors import clip, finite, from_yaw, quat, rotate, up_of

STEP = 0.02  # s between the delays that are tried
DELAYS = 52
SLOTS = 64

TILTS = record(
    onboard=("f8", (SLOTS, 2)),  # x and y of the vehicle's up, at whole multiples of STEP
    offsets=("f8", (DELAYS, 2)),  # the steady part of the difference at each delay
    steady=("f8", (2,)),  # the same for tracked tilt alone
    newest=INDEX,
    filled=INDEX,
    onboard_stamp=NUMBER,
    last_onboard=("f8", (2,)),
    pose_stamp=NUMBER,
    turn=NUMBER,  # rad from the onboard world to the tracker's
    agreed=FLAG,  # until then a wrong set-up would pass for latency
)
FIT = record(costs=("f8", (DELAYS,)), motion=NUMBER, time=NUMBER, doubted_at=NUMBER, hidden=NUMBER)

CONFIRMATION = 0.08  # s; in a hover, a wrong delay can fit best for a few ticks
MEMORY = 0.3  # s
SMALLEST = 2  # steps; less than this does no harm, and is within the stamps' own error
BETTER = 0.4  # share of the present misfit that another delay must get under
EVIDENCE = 0.008**2  # rad^2 of misfit that it must explain
ONBOARD_ERROR = 0.03  # rad by which the onboard tilt can seem to lead, with no latency at all
TURN_ERROR = 0.07  # rad by which the launch test can misjudge a heading
LARGEST_MISFIT = 0.3**2  # rad^2
WITNESSES = 8  # vehicles; one server delays them all alike
UNRELIABLE = 1 << Fault.FROZEN_FRAMES | 1 << Fault.SWAPPED_IDENTITIES | 1 << Fault.FLIPPED_ATTITUDE


@kernel
def _remember(tilts: Row, telemetry: Row) -> None:
    stamp, before = telemetry["stamp"], tilts["onboard_stamp"]
    up = rotate(from_yaw(tilts["turn"]), up_of(quat(telemetry["attitude"])))
    if not 0.0 < stamp - before < 0.2:
        tilts["filled"] *= stamp == before
    else:
        for slot in range(math.floor(before / STEP) + 1, math.floor(stamp / STEP) + 1):
            share = (slot * STEP - before) / (stamp - before)
            for axis in range(2):
                last = tilts["last_onboard"][axis]
                tilts["onboard"][slot % SLOTS, axis] = last + share * (up[axis] - last)
            tilts["newest"], tilts["filled"] = slot, min(tilts["filled"] + 1, SLOTS)
    tilts["onboard_stamp"], tilts["last_onboard"][0], tilts["last_onboard"][1] = stamp, up[0], up[1]


@kernel
def _compare(tilts: Row, pose: Row, fit: Row, weight: float) -> None:
    up, place = up_of(quat(pose["attitude"])), pose["stamp"] / STEP
    oldest = tilts["newest"] - tilts["filled"] + 1
    # A rigid body is never made quite level, so the first difference is all offset.
    settling = 0.5 * weight if tilts["pose_stamp"] > pose["stamp"] - MEMORY else 1.0
    for axis in range(2):
        tilts["steady"][axis] += settling * (up[axis] - tilts["steady"][axis])
        moved = up[axis] - tilts["steady"][axis]
        fit["motion"] += weight * min(moved * moved, LARGEST_MISFIT)
    for delay in range(DELAYS):
        at = min(max(place - delay, oldest), tilts["newest"])
        slot = min(math.floor(at), tilts["newest"] - 1)
        misfit = 0.0
        for axis in range(2):
            early, late = (
                tilts["onboard"][slot % SLOTS, axis],
                tilts["onboard"][(slot + 1) % SLOTS, axis],
            )
            difference = (
                up[axis] - early - (at - slot) * (late - early) - tilts["offsets"][delay, axis]
            )
            tilts["offsets"][delay, axis] += settling * difference
            misfit += ((1.0 - settling) * difference) ** 2
        fit["costs"][delay] += weight * min(misfit, LARGEST_MISFIT)


@kernel
def hidden_latency(
    now: float, poses: Rows, telemetry: Rows, estimates: Rows, all_tilts: Rows, fits: Rows
) -> float:
    fit = fits[0]
    weight, witnesses = min((now - fit["time"]) / MEMORY, 0.5), 0
    fit["time"], fit["motion"] = now, fit["motion"] * (1.0 - weight)
    for delay in range(DELAYS):
        fit["costs"][delay] *= 1.0 - weight
    for index in range(len(estimates)):
        tilts, pose, sample = all_tilts[index], poses[index], telemetry[index]
        if witnesses == WITNESSES:
            break
        if not tilts["agreed"] and agrees(estimates[index]):
            turn = estimates[index]["heading_error"]
            tilts["turn"] = turn - clip(turn, -TURN_ERROR, TURN_ERROR)
            tilts["agreed"] = estimates[index]["excitation"] > EXCITED
        if not (
            tilts["agreed"]
            and estimates[index]["airborne"]
            and sample["received"]
            and abs(now - sample["stamp"]) < 1
        ):
            continue
        if finite(up_of(quat(sample["attitude"]))):
            _remember(tilts, sample)
        fresh = pose["seen"] and tilts["pose_stamp"] < pose["stamp"] < sample["stamp"] + 2 * STEP
        sound = estimates[index]["faults"] & UNRELIABLE == 0 and finite(
            up_of(quat(pose["attitude"]))
        )
        covered = tilts["filled"] > 2 and pose["stamp"] > sample["stamp"] - 0.12
        if fresh and sound and covered:
            _compare(tilts, pose, fit, weight)
            tilts["pose_stamp"] = pose["stamp"]
            witnesses += 1

    costs, present = fit["costs"], round(fit["hidden"] / STEP)
    best = int(np.argmin(costs))
    # Once a delay has shown itself, it is followed on slighter evidence.
    clearly = costs[best] < (0.8 if present else BETTER) * costs[present]
    # An onboard attitude that drifts fits an old, still stretch best, but explains no motion.
    clearly &= present > 0 or costs[best] < BETTER * fit["motion"]
    needed = EVIDENCE if present else ONBOARD_ERROR**2
    if not (witnesses and clearly and costs[present] - costs[best] > needed):
        fit["doubted_at"] = now
    elif present or now - fit["doubted_at"] > CONFIRMATION:
        fit["hidden"] = best * STEP if best >= SMALLEST else 0.0
    return fit["hidden"]
