"""The costs of RRT^X (Otte and Frazzoli): a tree to the goal, kept epsilon-consistent by rewiring.

Node 0 is the goal. Each edge is stored twice, at 2k and 2k + 1, once for each direction.
"""

import math

from flight.kernel import kernel
from flight.records import INDEX, NUMBER, VECTOR, Row, Rows, record

NONE = -1

NODE = record(
    position=VECTOR,
    g=NUMBER,  # the cost that its neighbours last heard of
    lmc=NUMBER,  # its cost through its parent
    key=NUMBER,  # while it is queued
    parent=INDEX,  # the edge towards the goal
    first=INDEX,  # the first of its edges
    place=INDEX,  # in the queue
    queued=INDEX,  # the node at the queue's place of this number
    orphan=INDEX,  # the orphan of this number
)
EDGE = record(
    length=NUMBER,
    to=INDEX,
    next=INDEX,  # from the same node
    walls=INDEX,  # how many obstacles close it
)
TREE = record(epsilon=NUMBER, nodes=INDEX, edges=INDEX, queued=INDEX, orphans=INDEX)


@kernel
def _seat(nodes: Rows, node: int, place: int) -> None:
    nodes[place]["queued"], nodes[node]["place"] = node, place


@kernel
def _enqueue(tree: Row, nodes: Rows, node: int) -> None:
    place, key = nodes[node]["place"], nodes[node]["lmc"]
    if place == NONE:
        place = tree["queued"]
        tree["queued"] += 1
    elif key >= nodes[node]["key"]:
        return
    nodes[node]["key"] = key
    while place > 0 and nodes[nodes[(place - 1) // 2]["queued"]]["key"] > key:
        _seat(nodes, nodes[(place - 1) // 2]["queued"], place)
        place = (place - 1) // 2
    _seat(nodes, node, place)


@kernel
def _pop(tree: Row, nodes: Rows) -> int:
    tree["queued"] -= 1
    count = tree["queued"]
    top, last, place = nodes[0]["queued"], nodes[count]["queued"], 0
    while 2 * place + 1 < count:
        child = 2 * place + 1
        left = nodes[nodes[child]["queued"]]["key"]
        if child + 1 < count and nodes[nodes[child + 1]["queued"]]["key"] < left:
            child += 1
        if nodes[nodes[child]["queued"]]["key"] >= nodes[last]["key"]:
            break
        _seat(nodes, nodes[child]["queued"], place)
        place = child
    _seat(nodes, last, place)
    nodes[top]["place"] = NONE
    return top


@kernel
def relax(tree: Row, nodes: Rows, edges: Rows, node: int, edge: int) -> None:
    """Give `node` the parent at the end of `edge`, if that is cheaper."""
    cost = edges[edge]["length"] + nodes[edges[edge]["to"]]["lmc"]
    if cost < nodes[node]["lmc"] and not edges[edge]["walls"]:
        nodes[node]["lmc"], nodes[node]["parent"] = cost, edge
        if nodes[node]["g"] - cost > tree["epsilon"]:
            _enqueue(tree, nodes, node)


@kernel
def announce(tree: Row, nodes: Rows, node: int) -> None:
    """Have the cascade tell `node`'s cost again, as one of its edges has become cheaper."""
    if nodes[node]["lmc"] < math.inf:
        nodes[node]["g"] = math.inf
        _enqueue(tree, nodes, node)


@kernel
def orphan(tree: Row, nodes: Rows, node: int, edge: int) -> None:
    """Cut `node` off if `edge`, which has become dearer, leads to its parent."""
    if nodes[node]["parent"] == edge:
        nodes[node]["parent"] = NONE
        nodes[node]["g"] = nodes[node]["lmc"] = math.inf
        nodes[tree["orphans"]]["orphan"] = node
        tree["orphans"] += 1


@kernel
def adopt_orphans(trees: Rows, nodes: Rows, edges: Rows) -> None:
    """Cut off the orphans' descendants too, then offer each the neighbours that are left."""
    tree, done = trees[0], 0
    while done < tree["orphans"]:
        edge = nodes[nodes[done]["orphan"]]["first"]
        while edge != NONE:
            orphan(tree, nodes, edges[edge]["to"], edge ^ 1)
            edge = edges[edge]["next"]
        done += 1
    for number in range(done):
        node = nodes[number]["orphan"]
        edge = nodes[node]["first"]
        while edge != NONE:
            if nodes[edges[edge]["to"]]["g"] < math.inf:
                relax(tree, nodes, edges, node, edge)
            edge = edges[edge]["next"]
    tree["orphans"] = 0


@kernel
def rewire(trees: Rows, nodes: Rows, edges: Rows, budget: int) -> None:
    """The cascade, for at most `budget` nodes: the cheapest inconsistent one tells the others."""
    tree = trees[0]
    while tree["queued"] and budget:
        budget -= 1
        node = _pop(tree, nodes)
        if nodes[node]["g"] - nodes[node]["lmc"] > tree["epsilon"]:
            nodes[node]["g"] = nodes[node]["lmc"]
            edge = nodes[node]["first"]
            while edge != NONE:
                relax(tree, nodes, edges, edges[edge]["to"], edge ^ 1)
                edge = edges[edge]["next"]
