"""Starts and goals in the paper's plane, shaped (scene, robot, 2)."""

import numpy as np

from flight.records import Array
from planning.hybrid.world import SAFE_DISTANCE, THRESHOLD, Robots, length

SPACING = SAFE_DISTANCE + THRESHOLD  # m between two starts, and between two goals


def at_rest(starts: Array, goals: Array) -> Robots:
    return Robots(starts, np.zeros_like(starts), goals)


def _scattered(rng: np.random.Generator, half_widths: Array, robots: int) -> Array:
    points = np.zeros((len(half_widths), robots, 2))
    for robot in range(robots):
        crowded = np.ones(len(points), bool)
        while crowded.any():
            drawn = rng.uniform(-1.0, 1.0, (crowded.sum(), 2))
            points[crowded, robot] = drawn * half_widths[crowded, None]
            crowded = (length(points[:, :robot] - points[:, robot, None]) < SPACING).any(axis=1)
    return points


def _room_for(robots: int) -> float:
    return max(1.0, float(np.sqrt(robots / 7)))


def random_scenes(rng: np.random.Generator, count: int, robots: int) -> Robots:
    """Uniform in a 2 m square, which grows for more than seven robots."""
    half_widths = np.full(count, _room_for(robots))
    return at_rest(_scattered(rng, half_widths, robots), _scattered(rng, half_widths, robots))


def varied_scenes(rng: np.random.Generator, count: int, robots: int) -> Robots:
    """Crowded and sparse squares. In some all meet in the middle, and in some all go one way."""
    half_widths = _room_for(robots) * rng.uniform(0.9, 1.7, count)
    starts, goals = _scattered(rng, half_widths, robots), _scattered(rng, half_widths, robots)
    meeting, migrating = rng.random((2, count)) < ((0.4,), (0.3,))
    goals[meeting] = -starts[meeting]
    goals[migrating, :, 0] += rng.uniform(1.0, 3.0, (migrating.sum(), 1))
    return at_rest(starts, goals)


def crossing(robots: int) -> Robots:
    """The scenes of Figures 5 and 6, laid out from the text's description."""
    if robots == 3:  # through one point
        angles = 2 * np.pi * np.arange(3) / 3
        starts = np.column_stack([np.cos(angles), np.sin(angles)])
    elif robots == 6:  # from one side to the other, far, in reverse order
        starts = np.column_stack([np.full(6, -2.0), np.linspace(-1.5, 1.5, 6)])
    elif robots == 12:  # from both sides, in less room
        lanes = np.linspace(-1.25, 1.25, 6)
        starts = np.column_stack([np.repeat([-1.5, 1.5], 6), np.tile(lanes, 2)])
    else:
        raise ValueError("the paper's crossings have 3, 6 or 12 robots")
    return at_rest(starts[None], -starts[None])
