"""A way through traffic: safe-interval path planning (Phillips and Likhachev) on RRT^X's graph.

The tree's costs to the goal are the heuristic, and an edge is checked only when its turn comes.
The result is a row for each knot: x, y, z, the step of arrival and the step of leaving.
"""

import math

import numpy as np

from flight.kernel import inlined, kernel
from flight.records import INDEX, NUMBER, VECTOR, Array, Indices, Mask, Row, Rows, record
from flight.sweeps import LEAVING, free_run
from flight.vectors import Vec, add_scaled, blend, clip, dot, norm, put, sub, vec
from planning.rrtqx.cascade import NONE
from planning.rrtqx.traffic.conflicts import (
    FOREVER,
    calm_from,
    first_meeting,
    mark_busy,
    toll_of_move,
)
from planning.rrtqx.traffic.timetable import HORIZON

INTERVALS = 6  # that are kept for a node: its first few, and its last
FAR_ENOUGH = HORIZON - 120  # steps, after which a plan may end short of its goal
POP_WORK = 15  # in the time of one distance between two vehicles, as all work is counted

# It arrives, reaches the horizon, runs out of work, or out of ways with or without a place to stay.
ARRIVES, SHORT, SPENT, EXHAUSTED, CORNERED = range(5)

SITE = record(
    position=VECTOR,
    left=NUMBER,  # steps to the goal
    via=INDEX,  # the node by which the goal is reached
    intervals=INDEX,  # how many; -1 until they are needed
    opens=(INDEX, (INTERVALS,)),
    closes=(INDEX, (INTERVALS,)),
    reached=(INDEX, (INTERVALS,)),
)
# Being at a site in one of its intervals. `leaves` is from the parent, and -1 until it is checked.
VISIT = record(toll=NUMBER, site=INDEX, interval=INDEX, parent=INDEX, leaves=INDEX, arrives=INDEX)
QUEUED = record(key=NUMBER, visit=INDEX)


@kernel
def _push(queue: Rows, size: int, key: float, visit: int) -> int:
    place = size
    while place and queue[(place - 1) // 2]["key"] > key:
        above = queue[(place - 1) // 2]
        queue[place]["key"], queue[place]["visit"] = above["key"], above["visit"]
        place = (place - 1) // 2
    queue[place]["key"], queue[place]["visit"] = key, visit
    return size + 1


@kernel
def _pop(queue: Rows, size: int) -> int:
    size, place = size - 1, 0
    key, visit = queue[size]["key"], queue[size]["visit"]
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += child + 1 < size and queue[child + 1]["key"] < queue[child]["key"]
        if queue[child]["key"] >= key:
            break
        queue[place]["key"], queue[place]["visit"] = queue[child]["key"], queue[child]["visit"]
        place = child
    queue[place]["key"], queue[place]["visit"] = key, visit
    return size


@kernel
def _find_intervals(site: Row, others: Rows, plans: Rows, busy: Mask) -> None:
    mark_busy(others, plans, vec(site["position"]), True, 0.0, busy)
    count = 0
    for step in range(len(busy)):
        if not busy[step]:
            if step == 0 or busy[step - 1]:
                count = min(count + 1, INTERVALS)
                site["opens"][count - 1], site["reached"][count - 1] = step, FOREVER
            site["closes"][count - 1] = step if step < len(busy) - 1 else FOREVER
    site["intervals"] = count


@kernel
def _sites(nodes: Rows, nearby: Array, joins: Indices, stride: float) -> Rows:
    sites = np.empty(len(nodes) + len(nearby), SITE)
    for index in range(len(sites)):
        site = sites[index]
        site["intervals"], site["via"], site["left"] = -1, index, math.inf
        if index < len(nodes):
            put(site["position"], vec(nodes[index]["position"]))
            site["left"] = nodes[index]["lmc"] / stride
            continue
        put(site["position"], vec(nearby[index - len(nodes)]))
        for node in joins:
            way = sub(vec(nodes[node]["position"]), vec(site["position"]))
            left = (norm(way) + nodes[node]["lmc"]) / stride
            if left < site["left"]:
                site["left"], site["via"] = left, node
    return sites


@kernel
def _is_refuge(site: Row, nodes: Rows, edges: Rows, passer: Rows, plans: Rows) -> bool:
    """Off the passer's way, and not cut off from the goal by the passer once that has arrived."""
    here, node, place = vec(site["position"]), site["via"], np.empty((1, 3))
    put(place[0], here)
    if site["left"] == math.inf or first_meeting(passer[0], plans, place, 0.0, 0.0) < FOREVER:
        return False
    while True:
        there = vec(nodes[node]["position"])
        steps = 1 + int(10.0 * norm(sub(there, here)))
        if toll_of_move(passer, plans, here, there, HORIZON, steps, False, 0)[0] == math.inf:
            return False
        if nodes[node]["parent"] == NONE:
            return True
        here, node = there, edges[nodes[node]["parent"]]["to"]


@inlined
def _steps(start: Vec, end: Vec, stride: float) -> int:
    return math.ceil(norm(sub(end, start)) / stride - 1e-6)


@inlined
def _key(site: Row, arrives: int, toll: float, opens: int, greed: float) -> float:
    """Nothing arrives before the goal `opens` for good. Of such ties, the nearest goes first."""
    return max(arrives + greed * site["left"], opens + 0.3 * greed * site["left"]) + toll


@inlined
def _visit(visit: Row, site: int, interval: int, parent: int, leaves: int, toll: float) -> None:
    visit["site"], visit["interval"], visit["parent"] = site, interval, parent
    visit["leaves"], visit["arrives"], visit["toll"] = leaves, 0, toll


@kernel
def _trace(visits: Rows, last: int, sites: Rows) -> Array:
    count, index = 0, last
    while index != NONE:
        count, index = count + 1, visits[index]["parent"]
    knots, leaves = np.empty((count, 5)), visits[last]["arrives"]
    for row in range(count - 1, -1, -1):
        visit = visits[last]
        put(knots[row], vec(sites[visit["site"]]["position"]))
        knots[row, 3], knots[row, 4] = visit["arrives"], leaves
        last, leaves = visit["parent"], visit["leaves"]
    return knots


@kernel
def search(
    nodes: Rows,
    edges: Rows,
    walls: Rows,
    slack: float,
    nearby: Array,
    joins: Indices,
    others: Rows,
    plans: Rows,
    passer: Rows,
    stride: float,
    greed: float,
    limit: float,
    budget: int,
) -> tuple[Array, int, float, int]:
    """The knots, how it ended, the tolls and the work. It gives up at a cost of `limit` steps.

    `greed` is the heuristic's weight.
    `nearby` has the vehicle's place and then some around it, from which it may fly to `joins`,
    up to `slack` deep in a wall.
    With a `passer`, it seeks a refuge from that one in place of the goal. If it does not arrive,
    it ends as near to the goal as it has found a place to stay.
    """
    sites, start = _sites(nodes, nearby, joins, stride), len(nodes)
    busy = np.empty(calm_from(others) + 1, np.bool_)
    visits, queue = np.empty(budget // POP_WORK, VISIT), np.empty(budget // POP_WORK, QUEUED)
    around = np.empty(len(sites) + len(joins), np.int64)
    _find_intervals(sites[start], others, plans, busy)
    _find_intervals(sites[0], others, plans, busy)
    opens = 0 if len(passer) or busy[-1] else sites[0]["opens"][sites[0]["intervals"] - 1]
    _visit(visits[0], start, 0, NONE, 0, 0.0)
    size, made, work, blocker = _push(queue, 0, 0.0, 0), 1, 0, 0
    best, least, outcome = 0, math.inf, CORNERED
    while size and queue[0]["key"] <= limit:
        if work > budget or made + len(around) > len(visits):
            outcome = SPENT
            break
        index = queue[0]["visit"]
        visit, size, work = visits[index], _pop(queue, size), work + POP_WORK
        site, interval = sites[visit["site"]], visit["interval"]
        if site["intervals"] < 0:
            _find_intervals(site, others, plans, busy)
            work += 6 * len(others) + len(busy) // 2
        here = vec(site["position"])

        if visit["leaves"] < 0:  # find the earliest way in, and queue it again
            parent = visits[visit["parent"]]
            before = sites[parent["site"]]
            there, latest = vec(before["position"]), before["closes"][parent["interval"]]
            steps = _steps(there, here, stride)
            while (
                interval < site["intervals"]
                and site["closes"][interval] < parent["arrives"] + steps
            ):
                interval += 1
            if interval >= site["intervals"]:
                continue
            if max(parent["site"], visit["site"]) >= start:
                work += 2 * len(walls)
                if free_run(walls, there, here, slack, LEAVING)[1] >= 0:
                    continue
            if interval + 1 < site["intervals"] and site["opens"][interval + 1] - steps <= latest:
                _visit(visits[made], visit["site"], interval + 1, visit["parent"], -1, 0.0)
                key = _key(site, site["opens"][interval + 1], parent["toll"], opens, greed)
                size, made = _push(queue, size, key, made), made + 1
            first = max(parent["arrives"], site["opens"][interval] - steps)
            last = min(site["closes"][interval], site["reached"][interval] - 2, HORIZON - 1) - steps
            for leaves in range(first, min(last, latest, max(first, len(busy))) + 1):
                toll, blocker = toll_of_move(
                    others, plans, there, here, leaves, steps, True, blocker
                )
                work += 8 + (len(others) if leaves == first or toll < math.inf else 0)
                if toll < math.inf:
                    visit["interval"], visit["toll"] = interval, parent["toll"] + toll
                    visit["leaves"], visit["arrives"] = leaves, leaves + steps
                    key = _key(site, leaves + steps, visit["toll"], opens, greed)
                    size = _push(queue, size, key, index)
                    break
            continue

        if visit["arrives"] > site["reached"][interval] - 2:
            continue
        site["reached"][interval] = visit["arrives"]
        if site["closes"][interval] == FOREVER:
            if _is_refuge(site, nodes, edges, passer, plans) if len(passer) else visit["site"] == 0:
                best, outcome = index, ARRIVES
                break
            score = site["left"] + visit["toll"] + 0.1 * visit["arrives"]
            if score < least:
                best, least, outcome = index, score, EXHAUSTED
                if visit["arrives"] > FAR_ENOUGH:
                    outcome = SHORT
                    break
        count = 0
        if visit["site"] >= start:
            for node in joins:
                around[count], count = node, count + 1
            for node in range(start, len(sites)):
                around[count], count = node, count + (node != visit["site"])
        else:
            edge = nodes[visit["site"]]["first"]
            while edge != NONE:
                around[count], count = edges[edge]["to"], count + (edges[edge]["walls"] == 0)
                edge = edges[edge]["next"]
        for node in around[:count]:
            site = sites[node]
            arrives = visit["arrives"] + _steps(here, vec(site["position"]), stride)
            beaten = site["intervals"] == 1 and arrives > site["reached"][0] - 2
            if site["left"] < math.inf and not beaten:
                _visit(visits[made], node, 0, index, -1, 0.0)
                size = _push(queue, size, _key(site, arrives, visit["toll"], opens, greed), made)
                made += 1
        work += 3 * count
    knots = _trace(visits, best, sites)
    return (
        knots if outcome == ARRIVES or least < math.inf else knots[:0],
        outcome,
        visits[best]["toll"],
        work,
    )


@kernel
def _is_open(walls: Rows, others: Rows, plans: Rows, a: Vec, b: Vec, first: int, last: int) -> bool:
    return (
        free_run(walls, a, b, 0.0, LEAVING)[1] < 0
        and toll_of_move(others, plans, a, b, first, last - first, False, 0)[0] < math.inf
    )


@kernel
def straighten(knots: Array, walls: Rows, others: Rows, plans: Rows, stride: float) -> Array:
    """Drop the knots that a straight move can do without, and pull the rest towards their chords.

    Every knot that is kept is reached at the same step as before.
    """
    kept = at = 0
    while at < len(knots) - 1:
        here, leaves = vec(knots[kept]), int(knots[kept, 4])
        for to in range(min(len(knots) - 1, at + 12), at, -1):
            there, arrives = vec(knots[to]), int(knots[to, 3])
            if to == at + 1 or _is_open(walls, others, plans, here, there, leaves, arrives):
                break
            later = arrives - _steps(here, there, stride)
            if _is_open(walls, others, plans, here, there, later, arrives) and _is_open(
                walls[:0], others, plans, here, here, leaves, later
            ):
                knots[kept, 4] = later
                break
        kept, at = kept + 1, to
        for column in range(5):
            knots[kept, column] = knots[at, column]
    for index in range(1, kept):
        before, corner, after = vec(knots[index - 1]), vec(knots[index]), vec(knots[index + 1])
        chord = sub(after, before)
        share = clip(dot(sub(corner, before), chord) / max(dot(chord, chord), 1e-12), 0.0, 1.0)
        left, arrives = int(knots[index - 1, 4]), int(knots[index, 3])
        leaves, next_arrival = int(knots[index, 4]), int(knots[index + 1, 3])
        for pull in (0.75, 0.5, 0.25):
            moved = blend(corner, add_scaled(before, chord, share), pull)
            if (
                _is_open(walls, others, plans, before, moved, left, arrives)
                and _is_open(walls[:0], others, plans, moved, moved, arrives, leaves)
                and _is_open(walls, others, plans, moved, after, leaves, next_arrival)
            ):
                put(knots[index], moved)
                break
    return knots[: kept + 1]
