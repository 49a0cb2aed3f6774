"""The separation filter: the least change to each acceleration that keeps its vehicle clear.

A vehicle's answer depends on its own request and its neighbours' envelopes alone, which hold
their commands of the tick before.
"""

import numpy as np

from flight.geometry import Room
from flight.kernel import inlined, kernel
from flight.neighbours import grid_of, near
from flight.records import Array, Indices, Lifecycle, Phase, Row, Rows
from flight.safety.barriers import (
    APPROACH_RATE,
    LIMIT_PLANES,
    add_arena,
    add_barrier,
    add_comfort,
    add_limits,
    add_obstacles,
)
from flight.safety.envelope import ENVELOPE, describe
from flight.safety.pairs import keep_out_radius, look_out, may_bind, neighbour_barrier, under_wake
from flight.safety.people import dodge
from flight.safety.projection import least_violation, project
from flight.safety.settings import SafetySettings
from flight.vectors import (
    UP,
    ZERO,
    Vec,
    add,
    add_scaled,
    cross,
    dot,
    limit,
    norm,
    norm_xy,
    put,
    scale,
    sub,
    unit,
    vec,
)

SIDESTEP = 0.7  # sideways acceleration for each unit refused head-on
MAX_SIDESTEP = 1.5  # m/s^2
NUDGE = 0.2  # m/s^2
UNCHANGED = 1e-6  # m/s^2
SPARE_EFFORT = 0.25  # m/s^2 allowed for beyond the answer that is expected
CELLS_A_LOOKOUT = 3.0
LOW = 0.25  # m under a vehicle
WAKE_ESCAPE = 4.0  # m/s^2 at which two part sideways, when the lower can hardly climb


@kernel
def _sidestep(planes: Array, first: int, bodies: int, count: int, wanted: Vec) -> Vec:
    """Keep right of whatever blocks the request head-on, so that a symmetric meeting ends.

    The planes before `bodies` get a nudge only, since a full step would miss a narrow gap.
    """
    worst, blocking, most = 0.0, ZERO, NUDGE
    for index in range(first, count):  # two at the sides block it as one in front does
        refused = max(planes[index, 3] - dot(vec(planes[index]), wanted), 0.0)
        worst, blocking = max(worst, refused), add_scaled(blocking, vec(planes[index]), refused)
        most = MAX_SIDESTEP if refused > 0.0 and index >= bodies else most
    away = unit(blocking)
    head_on = -dot(unit(wanted), away)
    if worst == 0.0 or head_on <= 0.0 or norm(wanted) < UNCHANGED:
        return ZERO
    right = unit(cross(UP, away)) if norm_xy(away) > 1e-3 else (away[2], 0.0, 0.0)
    if norm_xy(away) < 0.5:  # one above the other: slide the way the slope already leads
        right = unit((away[0] + 0.05 * right[0], away[1] + 0.05 * right[1], 0.0))
    size = min(SIDESTEP * min(worst, norm(wanted)), most)
    # Pressing on into a wedge would pin it there, so what is refused is not asked for.
    retreat = 0.0
    for index in range(first, count):
        refused = planes[index, 3] - dot(vec(planes[index]), wanted)
        retreat = max(retreat, refused / max(dot(vec(planes[index]), away), 0.3))
    retreat = min(retreat, head_on * norm(wanted)) * (most > NUDGE)
    return scale(add_scaled(scale(right, size), away, retreat), head_on**4)


@inlined
def _out_of_wakes(envelopes: Rows, index: int, others: Indices) -> Vec:
    """One wake can be borne at the safe spacing, but a stack of them presses a vehicle down."""
    own, way = envelopes[index], ZERO
    for slot in range(len(others)):
        other = envelopes[others[slot]]
        way = add(way, sub(under_wake(own, other), under_wake(other, own)))
    return scale(limit(way, 1.0), WAKE_ESCAPE)


@kernel
def _has_task(status: Row) -> bool:
    return status["steered"] and status["phase"] == Phase.TASK


@kernel
def _bounded(wanted: Vec, longest: float) -> Vec:
    largest = max(abs(wanted[0]), abs(wanted[1]), abs(wanted[2]), longest)
    return limit(scale(wanted, longest / largest), longest)  # scaled first, so nothing overflows


@inlined
def _add_neighbours(
    planes: Array,
    count: int,
    envelopes: Rows,
    statuses: Rows,
    index: int,
    others: Indices,
    margin: float,
    effort: float,
    binding: Indices,
) -> int:
    """The barriers of those `others` that may bind an acceleration of up to `effort`."""
    own, kept = envelopes[index], 0
    keep_out = keep_out_radius(own, margin, effort)
    for slot in range(len(others)):  # with no branch, since half of them would be mispredicted
        other = envelopes[others[slot]]
        binding[kept] = others[slot]
        kept += other["present"] & (others[slot] != index) & may_bind(own, other, keep_out)
    for slot in range(kept):
        tie = 1.0 if index < binding[slot] else -1.0
        in_company = _has_task(statuses[index]) and _has_task(statuses[binding[slot]])
        away, bound = neighbour_barrier(own, envelopes[binding[slot]], margin, tie, in_company)
        count = add_barrier(planes, count, own, away, bound)
    return count


@kernel
def _filter(
    fleet: Rows,
    statuses: Rows,
    estimates: Rows,
    decisions: Rows,
    bounds: Array,
    shapes: Rows,
    margin: float,
    max_speed: float,
    max_acceleration: float,
    filters_task: bool,
    all_fixed: bool,
    envelopes: Rows,
    planes: Array,
) -> None:
    horizon = ZERO
    for index in range(len(fleet)):
        x, y, z = add(vec(fleet[index]["delay"]), vec(fleet[index]["lag"]))
        horizon = (max(horizon[0], x), max(horizon[1], y), max(horizon[2], z))
    for index in range(len(fleet)):
        own, last = envelopes[index], vec(decisions[index]["allowed"])
        describe(own, fleet[index], statuses[index], estimates[index], last, horizon)
    side = look_out(envelopes) / CELLS_A_LOOKOUT
    grid = grid_of(envelopes["position"], envelopes["sweep"], side)
    found, binding = np.empty(len(fleet), np.int64), np.empty(len(fleet), np.int64)
    for index in range(len(fleet)):
        own, status, decision = envelopes[index], statuses[index], decisions[index]
        decision["filtered"] = decision["infeasible"] = False
        if not (status["steered"] and own["present"]):
            put(decision["allowed"], ZERO)
            continue
        count = add_limits(planes, own, status)
        # A barrier that binds would still the launch test's shake, which the margin has room for.
        requested = sub(vec(decision["requested"]), vec(decision["shake"]))
        if status["phase"] == Phase.TASK:
            requested = _bounded(requested, max_acceleration)
        possible = project(planes, count, count, 0.0, requested)[1]
        if status["phase"] == Phase.TASK and not filters_task:
            put(decision["allowed"], possible)
            continue
        requested = dodge(own, shapes, bounds, margin, requested)
        first_body = add_arena(planes, count, own, status, bounds, margin)
        fixed = add_obstacles(planes, first_body, own, status, shapes, horizon[0], margin)
        bodies = fixed if all_fixed and _has_task(status) else first_body
        others = found[: near(grid, vec(own["position"]), own["lookout"] + margin, found)]
        escape = _out_of_wakes(envelopes, index, others) if _has_task(status) else ZERO
        requested = add(requested, escape)

        # An answer within `effort` meets the barriers that were left out, so it is the answer
        # with them too. Any other is worked out again with more, and at the last with all.
        effort = norm(possible) + SPARE_EFFORT
        for attempt in range(3):
            count = _add_neighbours(
                planes, fixed, envelopes, statuses, index, others, margin, effort, binding
            )
            wanted = add(requested, _sidestep(planes, first_body, bodies, count, possible))
            limited = add_comfort(
                planes, count, own, status, fleet[index], estimates[index], max_speed
            )
            feasible, allowed = project(planes, limited, LIMIT_PLANES, 0.0, wanted)
            if not feasible:
                feasible, allowed = project(planes, count, LIMIT_PLANES, 0.0, wanted)
            if effort == np.inf or (feasible and norm(allowed) <= effort):
                break
            effort = norm(allowed) + SPARE_EFFORT if feasible and attempt == 0 else np.inf
        if not feasible:
            # As near to stopping as the barriers allow, except that a landing goes on.
            stop = add_scaled(escape, vec(own["velocity"]), -APPROACH_RATE)
            stop = (stop[0], stop[1], wanted[2] if status["phase"] == Phase.LAND else stop[2])
            # One that is about to be on the floor is not squeezed out of the arena, or onto it.
            low = _has_task(status) and own["position"][2] < own["surface"] + own["legs"] + LOW
            walled = (status["phase"] == Phase.LAND or low) and project(
                planes, first_body, first_body, 0.0, stop
            )[0]
            allowed = least_violation(planes, count, first_body if walled else LIMIT_PLANES, stop)
        if status["lifecycle"] == Lifecycle.PROVING:  # one that is boxed in must not climb out
            allowed = (allowed[0], allowed[1], possible[2])
        put(decision["allowed"], add(allowed, vec(decision["shake"])))
        decision["filtered"] = norm(sub(allowed, possible)) > UNCHANGED
        decision["infeasible"] = not feasible


class SeparationFilter:
    def __init__(
        self, fleet: Rows, room: Room, settings: SafetySettings, filters_task: bool = True
    ) -> None:
        self._filters_task = filters_task
        self._fleet, self._room, self._settings = fleet, room, settings
        self._all_fixed = not any(each.body or any(each.velocity) for each in room.obstacles)
        self._envelopes = np.zeros(len(fleet), ENVELOPE)
        self._planes = np.zeros((LIMIT_PLANES + 8 + 2 * len(room.shapes) + len(fleet), 4))

    def apply(self, status: Rows, estimates: Rows, decisions: Rows) -> None:
        """Set each decision's `allowed` from its `requested`."""
        _filter(
            self._fleet,
            status,
            estimates,
            decisions,
            self._room.bounds,
            self._room.shapes,
            self._settings.margin,
            self._settings.max_speed,
            self._settings.max_acceleration,
            self._filters_task,
            self._all_fixed,
            self._envelopes,
            self._planes,
        )
