"""Finds a vehicle's rigid body, and how the tracker is set, from a lift and two tilts by hand.

Only one body, with only one axis up, turns as the vehicle's accelerometer feels it turn.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from drivers.trackers.settings import axes_matrix
from flight.records import GRAVITY, Array, Mask, Rows

STEP = 0.02  # s between samples
AT_REST = 15  # samples at the beginning, and at the end
HELD = 10  # samples for which a tilt must last
TILTED, LEVEL = math.radians(15), math.radians(8)
LARGEST_MISFIT = math.radians(6)
AXES = (  # for each way up
    *(("x", "y", "z"), ("x", "-z", "y"), ("y", "z", "x")),
    *(("x", "-y", "-z"), ("x", "z", "-y"), ("y", "-z", "-x")),
)
SCALES = (1.0, 0.01, 0.001)
LOWEST_LIFT, USUAL_LIFT, HIGHEST_LIFT = 0.15, 0.5, 2.5  # m
SMOOTHING = 0.15  # s


class Pairing(NamedTuple):
    body: int  # its column in the poses
    axes: tuple[str, str, str]
    scale: float
    yaw: float  # from the body's x to forward
    rest: Array  # m, where it stood, in our axes
    lift: float  # m


class PairingError(Exception):
    """Its text says what to do otherwise."""


def _directions(forces: Array) -> Array:
    return np.asarray(forces / np.maximum(np.linalg.norm(forces, axis=1, keepdims=True), 1e-6))


def _tilts(forces: Array) -> Array:
    """From how it stood, as differences of unit vectors."""
    return np.asarray(_directions(forces) - _directions(forces[:AT_REST]).mean(axis=0))


def _held(forces: Array) -> Mask:
    """Where it neither turns nor is pushed, so that it feels gravity alone, however late."""
    slope = gaussian_filter1d(forces, 3, axis=0, order=1, mode="nearest") / STEP
    weight = np.linalg.norm(forces, axis=1)
    return np.asarray((np.linalg.norm(slope, axis=1) < 5) & (np.abs(weight - GRAVITY) < 1))


def _are_two(tilts: Array) -> bool:
    """Whether they lasted, and were in two directions."""
    if len(tilts) < HELD:
        return False
    largest = _directions(tilts[[np.argsort(np.linalg.norm(tilts, axis=1))[-HELD]]])
    return bool(np.sum(np.abs(np.cross(tilts, largest)[:, 2]) > TILTED) >= HELD)


def is_complete(forces: Array) -> bool:
    """Whether it has been held tilted in two directions, and is level again."""
    if len(forces) < 2 * AT_REST:
        return False
    tilts = _tilts(forces)
    return np.linalg.norm(tilts[-AT_REST:], axis=1).max() < LEVEL and _are_two(tilts[_held(forces)])


def _scale(times: Array, heights: Array, felt: Array) -> float:
    """By the accelerometer if the lift was brisk enough, and else by the height asked for."""
    grid = np.arange(times[0], times[-1], STEP)
    heights, felt = (
        gaussian_filter1d(np.interp(grid, times, each), SMOOTHING / STEP)
        for each in (heights, felt)
    )
    seen = np.gradient(np.gradient(heights, STEP), STEP)
    (seen_spread, shared), (_, felt_spread) = np.cov(seen, felt)
    if shared > 0.7 * math.sqrt(seen_spread * felt_spread):
        rough = shared / seen_spread
    else:
        rough = USUAL_LIFT / max(heights.max(), 1e-6)
    return min(SCALES, key=lambda scale: abs(math.log(rough / scale)))


def pair(times: Array, forces: Array, poses: Rows, names: Sequence[str]) -> Pairing:
    """A row of `poses` for each sample, unconverted, and `seen` where it is new."""
    fits, held, tilts = [], _held(forces), _tilts(forces)
    for body in range(poses.shape[1]):
        used = held & poses["seen"][:, body]
        if not (used[:AT_REST].any() and _are_two(tilts[used])):
            continue
        tilted = np.linalg.norm(tilts[used], axis=1) > TILTED
        weights = 0.5 / np.where(tilted, tilted.sum(), np.sum(~tilted))  # however long it stood
        turns, felt = Rotation.from_quat(poses["attitude"][used, body]), _directions(forces[used])
        for axes in AXES:
            ups = turns.apply(axes_matrix(axes)[2], inverse=True)
            if np.ptp(ups, axis=0).max() > TILTED / 2:
                mounting, misfit = Rotation.align_vectors(felt, ups, weights)
                fits.append((misfit, body, axes, mounting))
    fits.sort(key=lambda fit: fit[0])
    if not fits or fits[0][0] > LARGEST_MISFIT:
        raise PairingError("no rigid body turned as it did; keep its markers in view, and be slow")
    if fits[1:] and fits[1][0] < max(2 * fits[0][0], LARGEST_MISFIT / 2):
        raise PairingError("more than one answer fits; move nothing else, and tilt it further")
    _, body, axes, mounting = fits[0]
    change, seen = axes_matrix(axes), poses["seen"][:, body]
    forward, _, up = mounting.as_matrix() @ change.T
    if (lean := math.acos(min(up[2], 1.0))) > LEVEL:
        advice = "create it again while the vehicle stands level"
        raise PairingError(f"{names[body]} is {math.degrees(lean):.0f} deg off level; {advice}")
    own = poses[seen, body]
    positions, rest = own["position"] @ change.T, own["position"][0] @ change.T
    felt = (Rotation.from_quat(own["attitude"]) * mounting.inv()).apply(forces[seen]) @ change[2]
    heights = positions[:, 2] - rest[2]
    scale = _scale(times[seen], heights, felt)
    if not LOWEST_LIFT < (lift := scale * heights.max()) < HIGHEST_LIFT:
        raise PairingError(f"{names[body]} rose by {lift:.2f} m; lift it by about {USUAL_LIFT} m")
    return Pairing(body, axes, scale, math.atan2(forward[1], forward[0]), scale * rest, lift)
