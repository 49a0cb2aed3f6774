"""The least integral of squared snap at fixed times, free or within linear bounds.

The unknowns are position, velocity, acceleration and jerk at each knot. So the pieces join by
construction, the matrices are banded, and each piece is worked in its own time from 0 to 1.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from flight.records import Array, Mask
from planning.polynomials import POWERS, SIZE, Trajectory, derivative_factors, hull_matrix

ORDERS = SIZE // 2  # values at a knot, on each axis
END_ORDERS = POWERS % ORDERS  # of the eight values that fix a piece
MAX_ITERATIONS = 4000
RESCALINGS = 6
TOLERANCE = 0.015


@cache
def _from_ends() -> Array:
    """From the values at a unit piece's ends to its coefficients."""
    ends = np.zeros((SIZE, SIZE))
    for order in range(ORDERS):
        ends[order, order] = math.factorial(order)
        ends[ORDERS + order, order:] = derivative_factors(order)
    return np.round(6.0 * np.linalg.inv(ends)).astype(float) / 6.0  # its entries are whole sixths


@cache
def _unit_cost() -> Array:
    """Equation 17 on a unit piece, in the values at its ends."""
    factors, snap = derivative_factors(4), _from_ends()[4:]
    return snap.T @ (np.outer(factors, factors) / (POWERS[:4] + POWERS[:4, None] + 1)) @ snap


def _costs(durations: Array) -> Array:
    scale = durations[:, None] ** (END_ORDERS - 3.5)
    return _unit_cost() * scale[:, :, None] * scale[:, None, :]


def _ends(knots: Array) -> Array:
    """Each piece's eight values. Its start is the origin, so that far ones lose no digits."""
    ends = np.concatenate([knots[:-1], knots[1:]], axis=1)
    ends[:, ::ORDERS] -= knots[:-1, :1]
    return ends


def _gradient(costs: Array, knots: Array) -> Array:
    parts, gradient = costs @ _ends(knots), np.zeros_like(knots)
    gradient[:-1] += parts[:, :ORDERS]
    gradient[1:] += parts[:, ORDERS:]
    return gradient


def snap_and_slopes(knots: Array, durations: Array) -> tuple[float, Array]:
    """The integral of squared snap, and its slope against the log of each duration."""
    ends = _ends(knots)
    terms = (ends * (_costs(durations) @ ends)).sum(axis=-1)
    return max(float(terms.sum()), 1e-30), terms @ (2.0 * END_ORDERS - 7.0)


def through(knots: Array, durations: Array) -> Trajectory:
    """The trajectory with these values, shaped (knot, order, axis)."""
    unit = _from_ends() @ (_ends(knots) * (durations[:, None] ** END_ORDERS)[..., None])
    unit[:, 0] = knots[:-1, 0]
    return Trajectory(durations, unit / (durations[:, None] ** POWERS)[..., None])


def _band(costs: Array) -> Array:
    """The cost's matrix on one axis: row d holds the diagonal d below the main one."""
    band = np.zeros((SIZE, len(costs) + 1, ORDERS))
    for below in range(SIZE):
        diagonal = costs.diagonal(below, 1, 2)
        band[below, :-1, : SIZE - below] += diagonal[:, :ORDERS]
        band[below, 1:, : max(ORDERS - below, 0)] += diagonal[:, ORDERS:]
    return band.reshape(SIZE, -1)


def at_rest(waypoints: Array) -> Mask:
    """The two ends, and both of a repeated waypoint, which is a wait."""
    repeats = np.ones(len(waypoints) + 1, bool)
    repeats[1:-1] = (waypoints[1:] == waypoints[:-1]).all(axis=1)
    return repeats[1:] | repeats[:-1]


def closed_form(waypoints: Array, durations: Array) -> Array:
    """The knots of the optimum through every waypoint, from rest to rest."""
    from scipy.linalg import solveh_banded

    knots, costs = np.zeros((len(waypoints), ORDERS, 3)), _costs(durations)
    knots[:, 0] = waypoints
    free = np.zeros(ORDERS * len(knots) + SIZE, bool)
    free[:-SIZE] = np.repeat(~at_rest(waypoints), ORDERS)
    free[::ORDERS] = False
    band = _band(costs)
    pairs = free[np.arange(band.shape[1]) + POWERS[:, None]] & free[:-SIZE]
    band *= pairs
    band[0, ~pairs[0]] = 1.0
    pull = -_gradient(costs, knots).reshape(-1, 3) * pairs[0, :, None]
    return knots + solveh_banded(band, pull, lower=True, check_finite=False).reshape(knots.shape)


@dataclass(frozen=True)
class Bounds:
    """Each keeps one Bézier point of a piece, measured along `directions`, from `low` to `high`."""

    pieces: NDArray[np.intp]
    weights: Array  # (bound, 8): the point, from the values at the piece's ends
    directions: Array
    low: Array
    high: Array


def point_weights(durations: Array, order: int, splits: int, points: NDArray[np.intp]) -> Array:
    """`Bounds.weights` for `points`, counted as in `hulls`, of pieces this long."""
    matrix = hull_matrix(order, splits).reshape(-1, SIZE) @ _from_ends()
    return np.round(matrix, 12)[points] * durations[:, None] ** (END_ORDERS - order)


class Program:
    """The quadratic program, in changes to `knots`. Only those marked `free` may change.

    OSQP stops on absolute residuals, so all is scaled to about 1: each unknown by `length` and its
    knot's own time, each bound by its caller, and the cost by its present mean over the pieces.
    """

    def __init__(self, knots: Array, durations: Array, free: Mask, length: float) -> None:
        from scipy import sparse

        self._knots, self.durations, self._costs = knots, durations, _costs(durations)
        self._free = np.flatnonzero(np.repeat(free.ravel(), 3))
        local = np.minimum(np.append(durations, np.inf), np.append(np.inf, durations))
        unit = length * (local[:, None] ** -POWERS[:ORDERS]).ravel()
        lower = sparse.dia_matrix((_band(self._costs), -POWERS), shape=(len(unit), len(unit)))
        one_axis = sparse.diags(unit) @ lower.T @ sparse.diags(unit)
        self._matrix = sparse.kron(one_axis, sparse.eye(3), "csc")[self._free][:, self._free]
        self._unit = np.repeat(unit, 3)[self._free]
        self._pull = _gradient(self._costs, knots).ravel()[self._free] * self._unit
        self._rows = sparse.csr_matrix((0, len(self._free)))
        self._low = self._high = self._duals = np.zeros(0)
        self._changes = np.zeros(len(self._free))

    def add(self, bounds: Bounds) -> None:
        from scipy import sparse

        values = bounds.weights[:, :, None] * bounds.directions[:, None, :]
        columns = 3 * ORDERS * bounds.pieces[:, None] + np.arange(3 * SIZE)
        starts = 3 * SIZE * np.arange(len(values) + 1)
        shape = (len(values), self._knots.size)
        rows = sparse.csr_matrix((values.ravel(), columns.ravel(), starts), shape)
        rows.eliminate_zeros()
        now = rows @ self._knots.ravel()
        self._rows = sparse.vstack([self._rows, rows[:, self._free] @ sparse.diags(self._unit)])
        self._low = np.append(self._low, bounds.low - now)
        self._high = np.append(self._high, bounds.high - now)
        self._duals = np.append(self._duals, np.zeros(len(now)))

    def solve(self) -> bool:
        """Whether the answer came within TOLERANCE of every bound."""
        for _ in range(RESCALINGS):
            scale = self._mean_cost()
            if not (len(self._free) and self._iterate(scale)):
                return False
            if self._mean_cost() > scale / 4:
                break
        return True

    def answer(self) -> Array:
        knots = self._knots.copy()
        knots.reshape(-1)[self._free] += self._unit * self._changes
        return knots

    def _mean_cost(self) -> float:
        return snap_and_slopes(self.answer(), self.durations)[0] / len(self.durations)

    def _iterate(self, scale: float) -> bool:
        import osqp

        solver = osqp.OSQP(algebra="builtin")
        solver.setup(
            self._matrix / scale,
            self._pull / scale,
            self._rows.tocsc(),
            self._low,
            self._high,
            eps_abs=TOLERANCE,
            eps_rel=0.0,
            max_iter=MAX_ITERATIONS,
            check_dualgap=False,  # the gap is a sum, and would grow stricter with every piece
            adaptive_rho_interval=50,  # never by the clock, so that a plan repeats
            adaptive_rho_tolerance=2.0,
            verbose=False,
        )
        solver.warm_start(x=self._changes, y=self._duals / scale)
        result = solver.solve(raise_error=False)
        if "infeasible" in result.info.status or not np.isfinite(result.x).all():
            return False
        self._changes, self._duals = result.x, result.y * scale
        return result.info.prim_res <= TOLERANCE
