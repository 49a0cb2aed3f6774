"""The methods that the paper compares itself with. Each returns accelerations."""

import math

import numpy as np

from flight.kernel import kernel
from flight.records import Array, Rows

PERSONAL_SPACE = 0.1  # m within which boids separate
VO_RANGE = 5.0  # m
VO_GRID = 11  # candidate accelerations on each axis
NMPC_HORIZON = 5  # steps
NMPC_VELOCITY_COST = 0.1
NMPC_ITERATIONS = 60


def boids(errors: Array, velocities: Array, weights: Array) -> Array:
    """Both arrays are [flock, agent, axis], from the prey.

    `weights` is [flock, rule]: separation, alignment, cohesion, prey alignment and prey cohesion.
    """
    offsets = errors[:, :, None] - errors[:, None]
    near = np.einsum("fabx,fabx->fab", offsets, offsets) < PERSONAL_SPACE**2
    rules = (
        np.einsum("fab,fabx->fax", near, offsets),
        velocities.mean(axis=1, keepdims=True) - velocities,
        errors.mean(axis=1, keepdims=True) - errors,
        -velocities,
        -errors,
    )
    return np.asarray(np.einsum("fr,rfax->fax", weights, np.array(rules)))


def gaussian_apf(
    states: Rows, near: Rows, alpha: float, sigma: float, top_speed: float, dt: float
) -> Array:
    """Full speed down a quadratic bowl of strength `alpha`, with a Gaussian on each obstacle."""
    offsets = near["offset"]
    heights = np.exp(-np.square(offsets).sum(axis=2, keepdims=True) / (2 * sigma**2))
    downhill = (heights * offsets).sum(axis=1) / sigma**2 - 2 * alpha * states["position"]
    downhill /= np.maximum(np.linalg.norm(downhill, axis=1, keepdims=True), 1e-300)
    return np.asarray((top_speed * downhill - states["velocity"]) / dt)


@kernel
def _time_to_touch(x: float, y: float, vx: float, vy: float, radius: float) -> float:
    """Of a point at x, y from a disc. Within it, negative: the more so, the slower it leaves."""
    closing, outside = -(x * vx + y * vy), x * x + y * y - radius * radius
    if outside < 0.0:
        return -1.0 / (1.0 + math.exp(-10.0 * closing))
    room = closing * closing - (vx * vx + vy * vy) * outside
    return outside / (closing + math.sqrt(room)) if closing > 0.0 and room > 0.0 else np.inf


@kernel
def velocity_obstacles(
    states: Rows,
    near: Rows,
    radius: float,
    horizon: float,
    top_speed: float,
    limit: float,
    dt: float,
) -> Array:
    """The reachable velocity outside every cone that is nearest to the goal's, else the safest."""
    actions = np.zeros((len(states), 3))
    for index in range(len(states)):
        error, now = states[index]["position"], states[index]["velocity"]
        scale = -top_speed / max(math.hypot(error[0], error[1]), 1e-9)
        best = (-np.inf, -np.inf)
        for candidate in range(VO_GRID * VO_GRID):
            ax = limit * (2.0 * (candidate // VO_GRID) / (VO_GRID - 1) - 1.0)
            ay = limit * (2.0 * (candidate % VO_GRID) / (VO_GRID - 1) - 1.0)
            vx, vy = now[0] + ax * dt, now[1] + ay * dt
            share = min(top_speed / max(math.hypot(vx, vy), 1e-9), 1.0)
            vx, vy, soonest = vx * share, vy * share, horizon
            for column in range(near.shape[1]):
                at, moving = near[index, column]["offset"], near[index, column]["velocity"]
                if at[0] * at[0] + at[1] * at[1] < VO_RANGE**2:
                    ux, uy = moving[0] + vx - now[0], moving[1] + vy - now[1]
                    soonest = min(soonest, _time_to_touch(at[0], at[1], ux, uy, radius))
            merit = (soonest, -math.hypot(vx - scale * error[0], vy - scale * error[1]))
            if merit > best:
                best, actions[index, 0], actions[index, 1] = merit, ax, ay
    return actions


class Nmpc:
    """Tracks a reference. Its cost leaves the load out, so each axis is a small bounded QP."""

    def __init__(self, dt: float, limit: float) -> None:
        self._ahead = dt * np.arange(1, NMPC_HORIZON + 1)
        self._to_velocity = dt * np.tri(NMPC_HORIZON)
        self._to_position = self._to_velocity * (self._ahead[:, None] - self._ahead + 0.5 * dt)
        self._curvature = self._to_position.T @ self._to_position
        self._curvature += NMPC_VELOCITY_COST * self._to_velocity.T @ self._to_velocity
        self._limit, self._rate = limit, 1.0 / np.linalg.eigvalsh(self._curvature).max()

    def act(self, states: Rows, reference: Rows, disturbance: Array) -> Array:
        """`reference` has the next NMPC_HORIZON states, and `disturbance` is the expected one."""
        pushed, ahead = disturbance[..., None], self._ahead
        at, moving = states["position"][..., None], states["velocity"][..., None]
        off = (
            at + ahead * (moving + 0.5 * ahead * pushed) - np.moveaxis(reference["position"], 0, -1)
        )
        slip = moving + ahead * pushed - np.moveaxis(reference["velocity"], 0, -1)
        slope = off @ self._to_position + NMPC_VELOCITY_COST * slip @ self._to_velocity
        plan = probe = np.zeros_like(slope)
        for number in range(NMPC_ITERATIONS):  # accelerated projected gradient, on all at once
            descended = probe - self._rate * (probe @ self._curvature + slope)
            plan, before = descended.clip(-self._limit, self._limit), plan
            probe = plan + number / (number + 3) * (plan - before)
        return plan[..., 0]
