"""Cuts a stranger's noisy track into the straight segments that it seems to have planned."""

import math
from typing import NamedTuple

import numpy as np

from flight.records import Array, Rows
from flight.sweeps import lengths

TURN = math.radians(25.0)  # between the velocity and the segment so far, which ends it
MOVING = 0.25  # m/s
SHORTEST = 0.25  # m; the direction of less is noise
LONGEST = 3.0  # s, so that flying straight on is evidence too
SETTLING = 4  # samples into the next segment at which the turn is measured
CAUSE = 6  # samples before a turn in which its cause is sought
FORESIGHT = 1.5  # s
FAR = 1.5  # m beyond which another body makes no difference


class Segment(NamedTuple):
    length: float  # m
    deviation: float  # m, the kinodynamic distance: the farthest that it strayed from its chord
    turn: float  # rad, into the next
    threat: float  # m by which it would have missed another body, had it not turned
    closest: float  # m to another body, along it and through the turn


def encounters(beliefs: Rows, subjects: Rows, bodies: Rows) -> tuple[Array, Array]:
    """For each subject: how near any other body is, and how near it comes if neither turns."""
    position, velocity = beliefs["position"], beliefs["velocity"]
    offsets = position[bodies] - position[subjects, None]
    closing = velocity[subjects, None] - velocity[bodies]
    when = (offsets * closing).sum(axis=2) / ((closing * closing).sum(axis=2) + 1e-9)
    misses = lengths(offsets - closing * when.clip(0.0, FORESIGHT)[..., None])
    others = beliefs["known"][bodies] & (bodies != subjects[:, None])
    return (
        lengths(offsets).min(axis=1, where=others, initial=FAR),
        misses.min(axis=1, where=others, initial=FAR),
    )


def _angle(a: list[float], b: list[float]) -> float:
    along = a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
    return math.acos(max(-1.0, min(1.0, along / (math.hypot(*a) * math.hypot(*b) + 1e-12))))


class Segmenter:
    """Of one body, sampled about ten times a second."""

    def __init__(self) -> None:
        self._samples: list[list[float]] = []  # time, x, y, z, nearest, miss
        self._ended_at = 0  # the number of samples in a segment whose turn is still awaited
        self.span = (0.0, 0.0)  # s, of the last segment

    def lose(self) -> None:
        self._samples, self._ended_at = [], 0

    def add(
        self, now: float, position: list[float], velocity: list[float], nearest: float, miss: float
    ) -> Segment | None:
        samples, moving = self._samples, math.hypot(*velocity) > MOVING
        samples.append([now, *position, nearest, miss])
        if self._ended_at:
            return self._close(velocity) if len(samples) >= self._ended_at + SETTLING else None
        chord = [here - there for here, there in zip(position, samples[0][1:4], strict=True)]
        if math.hypot(*chord) < SHORTEST:
            if not moving:
                del samples[:-1]
        elif not moving or _angle(chord, velocity) > TURN or now - samples[0][0] > LONGEST:
            self._ended_at = len(samples)
        return None

    def _close(self, velocity: list[float]) -> Segment:
        samples, end = np.array(self._samples), self._ended_at
        self._samples, self._ended_at = self._samples[end - 1 :], 0
        self.span = (samples[0, 0], samples[end - 1, 0])
        offsets = samples[:end, 1:4] - samples[0, 1:4]
        length = float(lengths(offsets[-1]))
        heading = offsets[-1] / length
        return Segment(
            length,
            float(lengths(offsets - np.outer(offsets @ heading, heading)).max()),
            _angle(heading.tolist(), velocity),
            float(samples[max(end - CAUSE, 0) : end, 5].min()),
            float(samples[:, 4].min()),
        )
