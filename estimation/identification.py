"""Fits the model that the estimator and the controllers use to a flight's commands and positions.

    acceleration + g = gain * lagged thrust - drag * velocity - ratio * (load's acceleration + g)

Both sides pass through the same Gaussian window, so that positions can be differentiated without
a shift in time. Each few seconds have their own offset, which takes up wind, trim and a sagging
battery. Raw positions are used, since the estimator's own lean on the airframe that it was given.
"""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d, minimum_filter1d
from scipy.optimize import least_squares
from scipy.signal import lfilter

from flight.errors import Refusal
from flight.records import GRAVITY, Array, Mask

STEP = 0.01  # s between the samples that are fitted
SMOOTHING = 0.08  # s, the window's standard deviation; it passes half the power at 1.7 Hz
EDGE = 0.4  # s that the window reaches to either side
LONGEST_GAP = 0.07  # s without a position that is bridged
PIECE = 4.0  # s with one offset
BLOCK = 1.0  # s over which errors are taken to be related
SHORTEST = 3.0  # s of free flight
UP = np.array([0.0, 0.0, GRAVITY])


class ResponseModel(NamedTuple):
    """Delays count from when a command was sent, to when positions were stamped.

    Delay plus lag is the mean time that the response takes, and the lag is its spread, whatever
    the `rounding`. So the two mean the same for a first-order lag and for an attitude loop.
    """

    horizontal_delay: float  # s
    horizontal_lag: float  # s
    vertical_delay: float
    vertical_lag: float
    horizontal_gain: float
    vertical_gain: float
    drag: float  # 1/s
    rounding: float  # the share of the horizontal delay that is a second-order onset instead
    load_ratio: float


LOWEST = ResponseModel(0.0, 0.01, 0.0, 0.01, 0.2, 0.2, 0.0, 0.0, 0.0)
HIGHEST = ResponseModel(0.5, 0.5, 0.5, 0.5, 4.0, 4.0, 2.0, 1.0, 2.0)
START = ResponseModel(0.06, 0.1, 0.03, 0.05, 1.0, 1.0, 0.3, 0.5, 0.1)


class Track(NamedTuple):
    """A body's positions, at rising times."""

    times: Array
    positions: Array


@dataclass(frozen=True)
class Observations:
    times: Array  # of the commands, each held until the next
    commands: Array  # acceleration in the world frame, without gravity
    free: Mask  # at those times it flew on the commands, clear of the floor and soundly tracked
    vehicle: Track
    load: Track | None = None


class Quality(NamedTuple):
    """Of the model's acceleration against the measured one."""

    explained: float  # share of the variance
    rms: float  # m/s^2 of error on an axis


class Fit(NamedTuple):
    response: ResponseModel
    errors: ResponseModel  # standard errors, which know nothing of a wrong model
    total_errors: tuple[float, float]  # of delay plus lag, horizontally and vertically
    hover_gain: float  # the weight, over the mean thrust that was asked for


def _smooth(values: Array) -> Array:
    width = SMOOTHING / STEP
    return np.asarray(gaussian_filter1d(values, width, axis=0, radius=round(EDGE / STEP) - 2))


def _derivative(values: Array) -> Array:
    return np.asarray(np.gradient(values, STEP, axis=0))


def _resample(track: Track, grid: Array) -> tuple[Array, Mask]:
    """Positions on the grid, and where they lie between two that are near in time."""
    if len(track.times) < 2:
        return np.zeros((len(grid), 3)), np.zeros(len(grid), bool)
    bounded = np.concatenate([[-np.inf], track.times, [np.inf]])
    covered = np.diff(bounded)[np.searchsorted(track.times, grid)] <= LONGEST_GAP
    within = np.clip(grid, track.times[0], track.times[-1])
    return CubicSpline(track.times, track.positions)(within), covered


class Experiment:
    """One vehicle's flight, ready to be fitted or predicted."""

    def __init__(self, seen: Observations) -> None:
        self._grid = grid = np.arange(seen.times[0], seen.times[-1], STEP)
        position, usable = _resample(seen.vehicle, grid)
        usable &= seen.free[np.searchsorted(seen.times, grid, side="right") - 1]
        hanging = None
        if seen.load:
            hanging, covered = _resample(seen.load, grid)
            usable &= covered
        reach = 2 * round(EDGE / STEP) + 1
        self._used = used = np.flatnonzero(minimum_filter1d(usable, reach, mode="constant"))
        self.seconds = len(used) * STEP
        if self.seconds < SHORTEST:
            raise Refusal(
                f"it has {self.seconds:.1f} s of well-tracked flight clear of the floor, "
                f"and a fit needs {SHORTEST:g} s"
            )
        pieces = np.arange(len(used)) * max(round(self.seconds / PIECE), 1) // len(used)
        self._piece_starts = np.flatnonzero(np.diff(pieces, prepend=-1))
        self._piece_sizes = np.bincount(pieces)

        velocity = _derivative(_smooth(position))
        self._velocity, self._felt = velocity[used], _derivative(velocity)[used] + UP
        self._load_felt = np.zeros_like(self._felt)
        self.cable: tuple[float, float] | None = None  # m: its length, and the scatter of that
        if hanging is not None:
            self._load_felt = _derivative(_derivative(_smooth(hanging)))[used] + UP
            lengths = np.linalg.norm((hanging - position)[used], axis=1)
            self.cable = float(np.median(lengths)), float(lengths.std())

        lift = np.maximum(seen.commands[:, 2:] + GRAVITY, 1.0)
        channels = np.hstack([seen.commands[:, :2] / lift, lift])  # tangents of tilt, and lift
        # A recording may begin in the air, so its first command is taken to have stood long.
        self._sent = np.append(seen.times[0] - 2 * HIGHEST.horizontal_delay, seen.times)
        held = np.vstack([channels[0], channels[:-1]]) * np.diff(self._sent)[:, None]
        self._integrals = np.vstack([np.zeros(3), np.cumsum(held, axis=0)])

    def _delayed(self, axis: int, delay: float) -> Array:
        """The command's mean over each step, which is smooth in the delay."""
        edges = np.append(self._grid[0] - STEP, self._grid) - delay
        return np.diff(np.interp(edges, self._sent, self._integrals[:, axis])) / STEP

    def _thrust(self, response: ResponseModel) -> Array:
        """As in `estimation.response`: thrust is raised for the tilt, and lags in that too."""
        delay, lag = response.horizontal_delay, response.horizontal_lag
        onset = response.rounding * delay
        x, y = (_rounded(self._delayed(axis, delay - onset), lag + onset, lag) for axis in range(2))
        slant = np.sqrt(1.0 + x * x + y * y)
        asked = self._delayed(2, response.vertical_delay) * slant
        lift = _lagged(asked, response.vertical_lag) / slant
        # The two central differences that give the acceleration blur it this much more.
        thrust = _smooth(np.column_stack([lift * x, lift * y, lift]))
        return (thrust[self._used - 1] + thrust[self._used] + thrust[self._used + 1]) / 3.0

    def _needed(self, response: ResponseModel) -> Array:
        """The thrust that the motion took."""
        return self._felt + response.drag * self._velocity + response.load_ratio * self._load_felt

    def _varying(self, values: Array) -> Array:
        means = np.add.reduceat(values, self._piece_starts) / self._piece_sizes[:, None]
        return values - np.repeat(means, self._piece_sizes, axis=0)

    def _misfit(self, response: ResponseModel) -> Array:
        gains = (response.horizontal_gain, response.horizontal_gain, response.vertical_gain)
        return self._varying(self._needed(response) - self._thrust(response) * gains)

    def quality(self, response: ResponseModel) -> tuple[Quality, Quality]:
        """How well a response predicts this flight: horizontally, and vertically."""
        misfit, motion = np.square(self._misfit(response)), np.square(self._varying(self._felt))
        level, vertical = (
            Quality(
                float(1.0 - misfit[:, axes].mean() / max(motion[:, axes].mean(), 1e-12)),
                math.sqrt(misfit[:, axes].mean()),
            )
            for axes in (slice(2), slice(2, 3))
        )
        return level, vertical

    def fit(self) -> Fit:
        count = len(START) - (self.cable is None)  # the load's ratio comes last

        def padded(values: Array) -> ResponseModel:
            return ResponseModel(*np.pad(values, (0, len(START) - count)).tolist())

        found = least_squares(
            lambda values: self._misfit(padded(values)).ravel(),
            START[:count],
            bounds=(LOWEST[:count], HIGHEST[:count]),
            x_scale=START[:count],
            diff_step=1e-4,
        )
        response = padded(found.x)
        hover = self._needed(response)[:, 2].mean() / self._thrust(response)[:, 2].mean()
        each = np.eye(count)
        sums = np.vstack([each, each[0] + each[1], each[2] + each[3]])
        *errors, level, vertical = _standard_errors(found.jac, found.fun, sums).tolist()
        return Fit(response, padded(np.array(errors)), (level, vertical), float(hover))


def _lagged(command: Array, time_constant: complex) -> Array:
    kept = np.exp(-STEP / time_constant)
    return np.asarray(command[0] + lfilter([1.0 - kept], [1.0, -kept], command - command[0]))


def _rounded(command: Array, mean: float, spread: float) -> Array:
    """Two lags in series, as partial fractions. They are complex if the response overshoots."""
    apart = cmath.sqrt(2.0 * spread**2 - mean**2) or 1e-6
    slow, quick = 0.5 * (mean + apart), 0.5 * (mean - apart) + 1e-9
    return np.real(
        (slow * _lagged(command, slow) - quick * _lagged(command, quick)) / (slow - quick)
    )


def _standard_errors(jacobian: Array, misfit: Array, sums: Array) -> Array:
    """Of each row of `sums` times the values.

    It is the sandwich estimate over blocks, since smoothing ties neighbouring samples together.
    """
    starts = np.arange(0, len(misfit), 3 * round(BLOCK / STEP))
    scores = np.add.reduceat(jacobian * misfit[:, None], starts)
    # What the flight never excited gets a huge error, where a pseudo-inverse would give it none.
    inverse = np.linalg.inv(jacobian.T @ jacobian + 1e-9 * np.eye(jacobian.shape[1]))
    related = np.square(scores @ inverse @ sums.T).sum(axis=0) * len(starts) / (len(starts) - 2)
    independent = np.diag(sums @ inverse @ sums.T) * max(np.square(misfit).mean(), 1e-6)
    return np.sqrt(np.maximum(related, independent))
