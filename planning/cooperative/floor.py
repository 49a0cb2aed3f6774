"""The room at the flight's height: where a vehicle may stop, and its route between two stops."""

import numpy as np

from flight.geometry import Room, nearest_shape
from flight.kernel import kernel
from flight.records import Array, Rows
from planning.cooperative.scale import Scale
from planning.cooperative.scene import MAX_WAYPOINTS, Ground

CELL = 0.05  # m at least
CELLS = 300  # along a side, at most
FAR = 100.0  # m
SURROUNDINGS = 10.0  # m around the starts and goals that routes may use
SLACK = 0.05  # m beyond the clearance at a stop
SHIFT = 3.0  # m that a stop may be from where it is wanted
NEIGHBOURS = ((1, 0), (0, 1), (1, 1), (1, -1))


@kernel
def _distances(shapes: Rows, points: Array, top: float, hanging: float, distances: Array) -> None:
    for index in range(len(points)):
        point = (points[index, 0], points[index, 1], top)
        distances[index] = min(nearest_shape(shapes, point, hanging)[0], FAR)


class FloorMap:
    def __init__(self, room: Room, height: float, hanging: Array, places: Array) -> None:
        """`hanging` is each vehicle's load. The floor covers `places` and their surroundings."""
        self.height, self._shapes, self._hanging = height, room.lasting(), hanging
        low = np.maximum(room.bounds[0, :2], places.min(axis=0) - SURROUNDINGS)
        high = np.minimum(room.bounds[1, :2], places.max(axis=0) + SURROUNDINGS)
        cell = max(CELL, float((high - low).max()) / CELLS)
        counts = ((high - low) / cell).astype(int) + 2
        self._nodes = low + cell * np.moveaxis(np.indices(counts), 0, -1)
        lengths, self.layers = np.unique(hanging, return_inverse=True)
        field = np.array([self._distances(self._nodes, height, length) for length in lengths])
        self.ground = Ground(low, high, field, cell)

    def _distances(self, points: Array, top: float, hanging: float) -> Array:
        """From the obstacles to upright lines that reach `hanging` below `top`."""
        distances = np.empty(points.shape[:-1])
        flat = np.ascontiguousarray(points).reshape(-1, 2)
        _distances(self._shapes, flat, float(top), float(hanging), distances.reshape(-1))
        return distances

    def _room(self, points: Array, index: int, scale: Scale) -> Array:
        walls = np.minimum(points - self.ground.low, self.ground.high - points).min(axis=-1)
        obstacles = self._distances(points, self.height, self._hanging[index])
        return np.minimum(walls, obstacles) - scale.clearance[index]

    def stops(self, wanted: Array, scale: Scale) -> Array | int:
        """For each 3-D point, the nearest place where that vehicle can stop while others pass.

        The vehicle must get from one to the other by a level and an upright move. If there is no
        such place, the answer is that vehicle's index.
        """
        apart = 1.05 * scale.separation(scale.widths) + scale.capture
        stops = _spread(wanted[:, :2], apart + 0.01)
        reach = np.arange(-SHIFT, SHIFT, 2 * CELL).round(6)
        offsets = np.stack(np.meshgrid(reach, reach), axis=-1).reshape(-1, 2)
        offsets = offsets[np.hypot(*offsets.T).argsort(kind="stable")]
        for index, point in enumerate(wanted):
            places = stops[index] + offsets
            gaps = np.linalg.norm(places[:, None] - stops[:index], axis=2) - apart[index, :index]
            roomy = self._room(places, index, scale) >= max(SLACK, self.ground.cell)
            places = places[roomy & (gaps >= 0.0).all(axis=1)]
            found = (place for place in places if self._reaches(place, point, index, scale))
            if (place := next(found, None)) is None:
                return index
            stops[index] = place
        return stops

    def _reaches(self, place: Array, point: Array, index: int, scale: Scale) -> bool:
        hanging, radius = self._hanging[index], scale.radii[index]
        top, climb = max(self.height, point[2]), abs(self.height - point[2])
        if self._distances(place, top, climb + hanging) < radius + scale.margin:
            return False
        level = self._distances(np.linspace(point[:2], place, 60), point[2], hanging)
        return bool(level.min() >= min(radius + scale.margin, level[0]) - 0.02)

    def route(self, index: int, start: Array, end: Array, scale: Scale) -> Array | None:
        """Waypoints round the obstacles: the two ends alone, if nothing is between them."""
        if self._least_room(index, start, end, scale) >= 0.0:
            return np.array([start, end])
        if (path := self._shortest(index, start, end, scale)) is None:
            return None
        # Pull the path straight, but no nearer the obstacles than it was, or than half a stride.
        rooms = np.minimum(self._room(path, index, scale), 0.5 * scale.stride)
        kept = [0]
        for last in range(2, len(path)):
            had = max(rooms[kept[-1] : last + 1].min() - self.ground.cell, 0.0)
            if self._least_room(index, path[kept[-1]], path[last], scale) < had:
                kept.append(last - 1)
        return path[[*kept, -1]] if len(kept) < MAX_WAYPOINTS else None

    def _least_room(self, index: int, start: Array, end: Array, scale: Scale) -> float:
        count = 2 + int(np.linalg.norm(end - start) / self.ground.cell)
        return float(self._room(np.linspace(start, end, count), index, scale).min())

    def _shortest(self, index: int, start: Array, end: Array, scale: Scale) -> Array | None:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import dijkstra

        room = self._room(self._nodes, index, scale)
        free, width = np.flatnonzero(room > 0.0), room.shape[1]  # never at the grid's edge
        sources = np.tile(free, len(NEIGHBOURS))
        targets = np.concatenate([free + across * width + up for across, up in NEIGHBOURS])
        lengths = np.repeat(np.hypot(*np.transpose(NEIGHBOURS)), len(free))
        least = np.minimum(room.flat[sources], room.flat[targets])
        costs = lengths * (1.0 + np.maximum(1.0 - least / scale.stride, 0.0))
        usable = least > 0.0
        graph = coo_array((costs[usable], (sources[usable], targets[usable])), (room.size,) * 2)
        cells = np.rint((np.array([start, end]) - self.ground.low) / self.ground.cell).astype(int)
        first, last = cells @ (width, 1)
        towards = dijkstra(graph, directed=False, indices=last, return_predecessors=True)[1]
        if towards[first] < 0:
            return None
        nodes = [first]
        while nodes[-1] != last:
            nodes.append(towards[nodes[-1]])
        return np.vstack([start, self._nodes.reshape(-1, 2)[nodes[1:-1]], end])


def _spread(points: Array, apart: Array) -> Array:
    """Push pairs that are too near apart, both alike, so that they keep their order."""
    count = len(points)
    places = points @ (1.0, 1j)
    ties = 1e-6 * np.exp(2j * np.pi * np.arange(count) / count)  # for one above another
    for _ in range(100):
        offsets = (places + ties)[:, None] - (places + ties)
        distances = np.abs(offsets) + np.diag(np.full(count, FAR))
        lacking = np.maximum(apart - distances, 0.0)
        if lacking.max() < 1e-3:
            break
        places = places + 0.4 * (lacking * offsets / distances).sum(axis=1)
    return np.column_stack([places.real, places.imag])
