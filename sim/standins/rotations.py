"""Quaternions x, y, z, w as plain numbers. SciPy's would take half of the emulator's time."""

import math
from collections.abc import Sequence

import numpy as np

from flight.records import Array


def turned_by(yaw: float, quaternion: Sequence[float]) -> tuple[float, float, float, float]:
    """About the world's z."""
    (x, y, z, w), sine, cosine = quaternion, math.sin(yaw / 2), math.cos(yaw / 2)
    return (
        cosine * x - sine * y,
        cosine * y + sine * x,
        cosine * z + sine * w,
        cosine * w - sine * z,
    )


def matrix_of(quaternion: Sequence[float]) -> Array:
    x, y, z, w = quaternion
    half = (
        (0.5 - y * y - z * z, x * y - z * w, x * z + y * w),
        (x * y + z * w, 0.5 - x * x - z * z, y * z - x * w),
        (x * z - y * w, y * z + x * w, 0.5 - x * x - y * y),
    )
    return 2 * np.array(half)


def angles_of(matrix: Array) -> tuple[float, float, float]:
    """Roll, pitch and yaw."""
    (xx, _, _), (yx, _, _), (zx, zy, zz) = matrix.tolist()
    return math.atan2(zy, zz), math.atan2(-zx, math.hypot(xx, yx)), math.atan2(yx, xx)


def heading_of(quaternion: Sequence[float]) -> float:
    return angles_of(matrix_of(quaternion))[2]
