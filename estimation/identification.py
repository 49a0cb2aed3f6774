"""Fits the model that the estimator and the controllers use to a flight's commands and positions.

    acceleration + g = gain * lagged thrust - drag * velocity - ratio * (load's acceleration + g)

Both sides pass through the same Gaussian window, so that positions can be differentiated without
a shift in time. Each few seconds have their own offset, which takes up wind, trim and a sagging
battery. Raw positions are used, since the estimator's own lean on the airframe that it was given.

A cable that is tied under the centre also tilts the vehicle, which commands and positions cannot
tell from a lighter load. So the ratio comes first, from the forces across the thrust.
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
from scipy.spatial.transform import Rotation

from flight.errors import Refusal
from flight.records import GRAVITY, Array, Indices, Mask

STEP = 0.01  # s between the samples that are fitted
SMOOTHING = 0.08  # s, the window's standard deviation; it passes half the power at 1.7 Hz
EDGE = 0.4  # s that the window reaches to either side
LONGEST_GAP = 0.07  # s without a position that is bridged
PIECE = 4.0  # s with one offset
BLOCK = 1.0  # s over which errors are taken to be related
SHORTEST = 3.0  # s of free flight
INTEGRAL_TIME = 0.75  # s in which PX4's rate loop takes up a steady torque, at its default gains
SLOWEST_TRIM = 0.05  # 1/s; a sagging battery looks like less
LEAST_HEIGHT = 0.005  # m of the markers from the centre that is worth taking off
CERTAIN = 4.0  # standard errors from zero, at which an effect is taken to be there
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
    trim_rate: float = 0.0  # 1/s at which the firmware makes up for an error of thrust
    lasting_give: float = 0.0  # tilt towards the cable's line, over the angle between the two
    passing_give: float = 0.0  # more of it, which an integral term then takes back


LOWEST = ResponseModel(0.0, 0.01, 0.0, 0.01, 0.2, 0.2, 0.0, 0.0, 0.0, 0.0, -0.5, -0.5)
HIGHEST = ResponseModel(0.5, 0.5, 0.5, 0.5, 4.0, 4.0, 2.0, 1.0, 2.0, 3.0, 0.8, 0.8)
START = ResponseModel(0.06, 0.1, 0.03, 0.05, 1.0, 1.0, 0.3, 0.5, 0.1, 0.1, 0.02, 0.02)
GIVES = ("lasting_give", "passing_give")


class Track(NamedTuple):
    """A body's positions, at rising times."""

    times: Array
    positions: Array


class Readings(NamedTuple):
    times: Array  # rising
    values: Array


class Measured(NamedTuple):
    value: float
    error: float  # standard error


@dataclass(frozen=True)
class Observations:
    times: Array  # of the commands, each held until the next
    commands: Array  # acceleration in the world frame, without gravity
    free: Mask  # at those times it flew on the commands, clear of the floor and soundly tracked
    vehicle: Track
    load: Track | None = None
    attitudes: Readings | None = None  # unit quaternions
    forces: Readings | None = None  # the accelerometer's, in the body frame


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


def _resample(track: Track | Readings, grid: Array) -> tuple[Array, Mask]:
    """Values on the grid, and where they lie between two that are near in time."""
    if len(track.times) < 2:
        return np.zeros((len(grid), 3)), np.zeros(len(grid), bool)
    bounded = np.concatenate([[-np.inf], track.times, [np.inf]])
    covered = np.diff(bounded)[np.searchsorted(track.times, grid)] <= LONGEST_GAP
    within = np.clip(grid, track.times[0], track.times[-1])
    return CubicSpline(*track)(within), covered


def _on_grid(series: Readings | None, grid: Array, used: Indices) -> Array | None:
    """Unless much of it is missing. Straight lines bridge the gaps, where a spline would ring."""
    if series is None or _resample(series, grid)[1][used].mean() < 0.9:
        return None
    return np.column_stack([np.interp(grid, series.times, column) for column in series.values.T])


def _body_axes(attitudes: Readings | None, grid: Array, used: Indices) -> Array | None:
    """Rotation matrices, which unlike quaternions can be smoothed."""
    if attitudes is None or len(attitudes.times) < 2:
        return None
    matrices = Rotation.from_quat(attitudes.values).as_matrix().reshape(-1, 9)
    axes = _on_grid(Readings(attitudes.times, matrices), grid, used)
    return None if axes is None else axes.reshape(-1, 3, 3)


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

        self._load_felt = np.zeros_like(position)
        self.cable: tuple[float, float] | None = None  # m: its length, and the scatter of that
        if hanging is not None:
            self._load_felt = _derivative(_derivative(_smooth(hanging))) + UP
            lengths = np.linalg.norm((hanging - position)[used], axis=1)
            self.cable = float(np.median(lengths)), float(lengths.std())

        self.marker_height: Measured | None = None  # m of the tracked point above the centre
        self._ratio: Measured | None = None
        self.ratio_from = "commands"
        if (axes := _body_axes(seen.attitudes, grid, used)) is not None:
            forces = _on_grid(seen.forces, grid, used)
            self.ratio_from = "attitude" if forces is None else "accelerometer"
            self._ratio, height = self._balance(position, axes, forces)
            if abs(height.value) > max(CERTAIN * height.error, LEAST_HEIGHT):
                self.marker_height, position = height, position - height.value * axes[:, :, 2]
        velocity = _derivative(_smooth(position))
        self._velocity, self._felt = velocity[used], _derivative(velocity)[used] + UP

        lift = np.maximum(seen.commands[:, 2:] + GRAVITY, 1.0)
        channels = np.hstack([seen.commands[:, :2] / lift, lift])  # tangents of tilt, and lift
        # A recording may begin in the air, so its first command is taken to have stood long.
        self._sent = np.append(seen.times[0] - 2 * HIGHEST.horizontal_delay, seen.times)
        held = np.vstack([channels[0], channels[:-1]]) * np.diff(self._sent)[:, None]
        self._integrals = np.vstack([np.zeros(3), np.cumsum(held, axis=0)])
        # m/s that were asked for and not gained, which an estimator of the hover thrust adds up
        asked = np.interp(grid, self._sent, self._integrals[:, 2]) - GRAVITY * grid
        owed = (_smooth(asked) - velocity[:, 2])[used]
        self._owed = np.interp(grid, grid[used], owed - owed.mean())

    def _balance(
        self, position: Array, axes: Array, forces: Array | None
    ) -> tuple[Measured | None, Measured]:
        """The load's ratio and the markers' height. Across the thrust, only drag and cable act."""
        smoothed = _smooth(axes)

        def across(vectors: Array) -> Array:
            return self._varying(np.einsum("nij,ni->nj", smoothed, vectors)[self._used, :2])

        velocity = _derivative(_smooth(position))
        felt = across(_derivative(velocity) + UP)
        swaying = across(_derivative(_derivative(smoothed[:, :, 2])))
        pulls = [-across(velocity), *([-across(self._load_felt)] if self.cable else [])]
        if forces is None:
            height, *found = _regress(felt, swaying, *pulls)
        else:  # which neither raised markers nor an error of the attitude disturb
            force = self._varying(_smooth(forces)[self._used, :2])
            (height,), found = _regress(felt - force, swaying), _regress(force, *pulls)
        return found[-1] if self.cable else None, height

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
        thrust[1:-1] = (thrust[:-2] + thrust[1:-1] + thrust[2:]) / 3.0
        trim = response.trim_rate * _lagged(self._owed, response.vertical_lag)
        thrust *= 1.0 + trim[:, None] / GRAVITY
        if self.cable:
            thrust[:, :2] += thrust[:, 2:] * self._given_way(response, thrust)
        return thrust[self._used]

    def _given_way(self, response: ResponseModel, thrust: Array) -> Array:
        """The tilt that the hook's torque adds, through the same loop as a command but no link."""
        used, lag = self._used, response.horizontal_lag
        mean = lag + response.rounding * response.horizontal_delay
        pull, thrust = self._load_felt[used] / GRAVITY, thrust[used]
        tilt, torque = np.zeros((2, len(self._grid), 2))
        for _ in range(2):  # giving way eases the torque
            torque[used] = pull[:, :2] - pull[:, 2:] * (thrust[:, :2] / thrust[:, 2:] + tilt[used])
            torque[used] -= torque[used].mean(axis=0)
            for axis in range(2):
                lasting = _rounded(torque[:, axis], mean, lag)
                passing = lasting - _lagged(lasting, INTEGRAL_TIME)
                tilt[:, axis] = response.lasting_give * lasting + response.passing_give * passing
        return tilt

    def _needed(self, response: ResponseModel) -> Array:
        """The thrust that the motion took."""
        pull = response.load_ratio * self._load_felt[self._used]
        return self._felt + response.drag * self._velocity + pull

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
        """What only some vehicles do is left out again unless it clearly shows."""
        known = dict.fromkeys(() if self._ratio else GIVES, 0.0)
        if self._ratio or not self.cable:
            known["load_ratio"] = max(self._ratio.value, 0.0) if self._ratio else 0.0
        fit = self._fit(known)
        if fit.response.trim_rate < CERTAIN * fit.errors.trim_rate + SLOWEST_TRIM:
            fit = self._fit(known | {"trim_rate": 0.0})
        if self._ratio:
            fit = fit._replace(errors=fit.errors._replace(load_ratio=self._ratio.error))
        return fit

    def _fit(self, known: dict[str, float]) -> Fit:
        free = [name not in known for name in ResponseModel._fields]
        start, each = np.array(START)[free], np.eye(len(START))[:, free]

        def completed(values: Array) -> ResponseModel:
            return ResponseModel(*(each @ values).tolist())._replace(**known)

        found = least_squares(
            lambda values: self._misfit(completed(values)).ravel(),
            start,
            bounds=(np.array(LOWEST)[free], np.array(HIGHEST)[free]),
            x_scale=start,
            diff_step=1e-4,
        )
        response = completed(found.x)
        hover = self._needed(response)[:, 2].mean() / self._thrust(response)[:, 2].mean()
        sums = np.vstack([each, each[0] + each[1], each[2] + each[3]])
        *errors, level, vertical = _standard_errors(found.jac, found.fun, sums).tolist()
        return Fit(response, ResponseModel(*errors), (level, vertical), float(hover))


def _regress(target: Array, *causes: Array) -> list[Measured]:
    jacobian = np.column_stack([cause.ravel() for cause in causes])
    values = np.linalg.lstsq(jacobian, target.ravel(), rcond=None)[0]
    misfit = jacobian @ values - target.ravel()
    errors = _standard_errors(jacobian, misfit, np.eye(len(causes)), target.shape[1])
    return list(map(Measured, values.tolist(), errors.tolist()))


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


def _standard_errors(jacobian: Array, misfit: Array, sums: Array, axes: int = 3) -> Array:
    """Of each row of `sums` times the values.

    It is the sandwich estimate over blocks, since smoothing ties neighbouring samples together.
    """
    starts = np.arange(0, len(misfit), axes * round(BLOCK / STEP))
    scores = np.add.reduceat(jacobian * misfit[:, None], starts)
    # What the flight never excited gets a huge error, where a pseudo-inverse would give it none.
    inverse = np.linalg.inv(jacobian.T @ jacobian + 1e-9 * np.eye(jacobian.shape[1]))
    related = np.square(scores @ inverse @ sums.T).sum(axis=0) * len(starts) / (len(starts) - 2)
    independent = np.diag(sums @ inverse @ sums.T) * max(np.square(misfit).mean(), 1e-6)
    return np.sqrt(np.maximum(related, independent))
