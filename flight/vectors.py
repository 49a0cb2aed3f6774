"""Vectors and quaternions (x, y, z, w) as tuples, which kernels keep in registers."""

import math
from typing import Any

from flight.kernel import kernel

Vec = tuple[float, float, float]
Quat = tuple[float, float, float, float]

ZERO = (0.0, 0.0, 0.0)
UP = (0.0, 0.0, 1.0)
IDENTITY = (0.0, 0.0, 0.0, 1.0)


@kernel
def vec(array: Any) -> Vec:
    return (array[0], array[1], array[2])


@kernel
def quat(array: Any) -> Quat:
    return (array[0], array[1], array[2], array[3])


@kernel
def put(array: Any, values: tuple[float, ...]) -> None:
    for index in range(len(values)):
        array[index] = values[index]


@kernel
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@kernel
def add(a: Vec, b: Vec) -> Vec:
    return (a[0] + b[0], a[1] + b[1], a[2] + b[2])


@kernel
def sub(a: Vec, b: Vec) -> Vec:
    return (a[0] - b[0], a[1] - b[1], a[2] - b[2])


@kernel
def scale(a: Vec, factor: float) -> Vec:
    return (a[0] * factor, a[1] * factor, a[2] * factor)


@kernel
def add_scaled(a: Vec, b: Vec, factor: float) -> Vec:
    return (a[0] + b[0] * factor, a[1] + b[1] * factor, a[2] + b[2] * factor)


@kernel
def blend(a: Vec, b: Vec, share_of_b: float) -> Vec:
    return add_scaled(a, sub(b, a), share_of_b)


@kernel
def dot(a: Vec, b: Vec) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vec, b: Vec) -> Vec:
    return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


@kernel
def norm(a: Vec) -> float:
    return math.sqrt(dot(a, a))


@kernel
def norm_xy(a: Vec) -> float:
    return math.sqrt(a[0] * a[0] + a[1] * a[1])


@kernel
def unit(a: Vec) -> Vec:
    """The direction of `a`; up when it has none."""
    length = norm(a)
    return scale(a, 1.0 / length) if length > 1e-12 else UP


@kernel
def limit(a: Vec, longest: float) -> Vec:
    length = norm(a)
    return scale(a, longest / length) if length > longest else a


@kernel
def finite(a: Vec) -> bool:
    return math.isfinite(a[0] + a[1] + a[2])


@kernel
def rotate(q: Quat, a: Vec) -> Vec:
    axis = (q[0], q[1], q[2])
    twice = scale(cross(axis, a), 2.0)
    return add(add_scaled(a, twice, q[3]), cross(axis, twice))


@kernel
def up_of(q: Quat) -> Vec:
    """`rotate(q, UP)`, without its products with zero."""
    x, y = 2.0 * q[0], 2.0 * q[1]
    return (y * q[3] + x * q[2], y * q[2] - x * q[3], 1.0 - (x * q[0] + y * q[1]))


@kernel
def inverse(q: Quat) -> Quat:
    return (-q[0], -q[1], -q[2], q[3])


@kernel
def compose(p: Quat, q: Quat) -> Quat:
    """The rotation `q` followed by `p`."""
    return (
        p[3] * q[0] + p[0] * q[3] + p[1] * q[2] - p[2] * q[1],
        p[3] * q[1] - p[0] * q[2] + p[1] * q[3] + p[2] * q[0],
        p[3] * q[2] + p[0] * q[1] - p[1] * q[0] + p[2] * q[3],
        p[3] * q[3] - p[0] * q[0] - p[1] * q[1] - p[2] * q[2],
    )


@kernel
def normalised(q: Quat) -> Quat:
    factor = 1.0 / math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    return (q[0] * factor, q[1] * factor, q[2] * factor, q[3] * factor)


@kernel
def turned(q: Quat, small_rotation: Vec) -> Quat:
    """`q` after a small rotation (rad) about its own body axes."""
    half = scale(small_rotation, 0.5)
    return normalised(compose(q, (half[0], half[1], half[2], 1.0)))


@kernel
def difference(start: Quat, end: Quat) -> Vec:
    """The short way from `start` to `end` in `start`'s axes; its length is 2 sin(angle / 2)."""
    step = compose(inverse(start), end)
    return scale((step[0], step[1], step[2]), 2.0 if step[3] >= 0.0 else -2.0)


@kernel
def from_yaw(yaw: float) -> Quat:
    return (0.0, 0.0, math.sin(0.5 * yaw), math.cos(0.5 * yaw))


@kernel
def yaw_of(q: Quat) -> float:
    forward = rotate(q, (1.0, 0.0, 0.0))
    return math.atan2(forward[1], forward[0])
