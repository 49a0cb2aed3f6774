"""Between our frames and PX4's: world north-east-down, body forward-right-down.

Our x is east and our y is north. Each conversion is its own inverse.
"""

import math
from collections.abc import Sequence

Three = tuple[float, float, float]
Four = tuple[float, float, float, float]

_HALF = math.sqrt(0.5)


def world(vector: Sequence[float]) -> Three:
    return (vector[1], vector[0], -vector[2])


def body(vector: Sequence[float]) -> Three:
    return (vector[0], -vector[1], -vector[2])


def heading(yaw: float) -> float:
    return math.remainder(math.pi / 2 - yaw, math.tau)


def attitude(quaternion: Sequence[float]) -> Four:
    """Both are x, y, z, w."""
    x, y, z, w = quaternion
    return (_HALF * (x + y), _HALF * (x - y), _HALF * (w - z), _HALF * (w + z))


def to_euler(quaternion: Sequence[float]) -> Three:
    x, y, z, w = quaternion
    return (
        math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
        math.asin(min(max(2 * (w * y - z * x), -1.0), 1.0)),
        math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
    )


def from_euler(roll: float, pitch: float, yaw: float) -> Four:
    (sr, cr), (sp, cp), (sy, cy) = ((math.sin(a / 2), math.cos(a / 2)) for a in (roll, pitch, yaw))
    return (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )
