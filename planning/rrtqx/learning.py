"""Model-free Q-learning of a finite-horizon linear-quadratic regulator.

With V = x'Px, the Q-function's unknown blocks are Qux = B'P and S = A'P + PA. Whatever the
input was, each window of data obeys

    change of x'Px = integral of (x'Sx + 2 u'Qux x),

which is linear in them. Both learners rest on this equation, and neither is given A or B.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from flight.kernel import kernel
from flight.records import Array

KNOTS = 10  # gains over the horizon; each holds for an equal share of it
STEP = 0.005  # s of the backward integration
FORGETTING = 0.998  # for each window
LEAST_WINDOWS = 30
LEAST_EXCITATION = 1e-6  # the data's weakest direction over its strongest
WORST_FIT = 0.5  # of the change in the quadratic terms that may go unexplained
GAIN_MARGINS = (0.6, 1.0, 1.6)
LONGEST_STRIDE = 0.25  # of the gain's size, in one update
TRUST = 4.0  # times the first gain's size

# Seconds left at which each of the actor-critic's basis functions peaks. The first is constant
# before then, as the solution is.
PEAKS = (3.0, 2.0, 1.4, 1.0, 0.6, 0.3, 0.0)
REPLAYED = 800  # windows
SWEEPS = 10
CRITIC_RATE, ACTOR_RATE = 0.2, 0.05
SETTLED = 0.3  # the critic's error over the cost, below which the actor follows it


@dataclass(frozen=True)
class Objective:
    """The integral of x'Mx + u'Ru over `horizon` seconds, and x'P(T)x at its end."""

    state: Array
    effort: Array
    terminal: Array
    horizon: float

    @property
    def times_left(self) -> Array:
        return self.horizon * np.arange(KNOTS, 0, -1) / KNOTS


class Windows(NamedTuple):
    """Short stretches of experience, a row for each."""

    first: Array  # xx' at the start
    last: Array  # and at the end
    states: Array  # the integral of xx'
    inputs: Array  # the integral of ux'
    left: Array  # s of the horizon, at the start and at the end

    @classmethod
    def of(cls, states: Array, inputs: Array, left: Array, period: float) -> "Windows":
        """`inputs[w, k]` is held from `states[w, k]` to `states[w, k + 1]`."""
        middle = 0.5 * (states[:, 1:] + states[:, :-1])
        return cls(
            states[:, 0, :, None] * states[:, 0, None],
            states[:, -1, :, None] * states[:, -1, None],
            period * middle.transpose(0, 2, 1) @ middle,
            period * inputs.transpose(0, 2, 1) @ middle,
            np.column_stack([left, left - period * inputs.shape[1]]).clip(0.0),
        )


def _flat(blocks: Array) -> Array:
    return blocks.reshape(len(blocks), -1)


class Experience:
    """The least-squares solution of the equation, for every P at once."""

    def __init__(self, states: int, inputs: int) -> None:
        self._n, self._m, self._count = states, inputs, 0
        size = 2 * states * states + inputs * states
        self._moments = np.zeros((size, size))
        self.drift = np.zeros((states**2, states**2))  # from P to S, both flattened
        self.lever = np.zeros((inputs * states, states**2))  # from P to Qux

    def add(self, windows: Windows) -> bool:
        """Return whether the data so far determine the solution, and fit it."""
        n, known = self._n, self._n * (self._n + self._m)
        parts = (windows.states, 2.0 * windows.inputs, windows.last - windows.first)
        rows = np.hstack([_flat(part) for part in parts])
        self._moments = FORGETTING ** len(rows) * self._moments + rows.T @ rows
        self._count += len(rows)
        gram, cross = self._moments[:known, :known], self._moments[:known, known:]
        sizes = np.sqrt(gram.diagonal())[:, None] + 1e-12
        values, vectors = np.linalg.eigh(gram / sizes / sizes.T)
        repeated = n * (n - 1) // 2  # xx' is symmetric
        values, vectors = values[repeated:], vectors[:, repeated:] / sizes
        if self._count < LEAST_WINDOWS or values[0] <= LEAST_EXCITATION * values[-1]:
            return False
        solution = (vectors / values) @ (vectors.T @ cross)
        self.drift, self.lever = solution[: n * n], solution[n * n :]
        explained = (solution * cross).sum(axis=0) / self._moments.diagonal()[known:]
        return bool(explained.mean() > 1.0 - WORST_FIT)

    def stabilises(self, gains: Array) -> bool:
        """Whether the data give each of the gains a Lyapunov function."""
        n = self._n
        identity = np.eye(n * n)
        transposing = identity.reshape(n, n, -1).transpose(1, 0, 2).reshape(n * n, -1)
        feedback = gains.transpose(0, 2, 1) @ self.lever.reshape(self._m, -1)
        closed = self.drift - (identity + transposing) @ feedback.reshape(-1, n * n, n * n)
        try:  # the second term keeps the solution symmetric
            values = np.linalg.solve(closed + (transposing - identity), -np.eye(n).ravel())
            np.linalg.cholesky(values.reshape(-1, n, n))
        except np.linalg.LinAlgError:
            return False
        return True


class Method(Protocol):
    def propose(self, windows: Windows, experience: Experience) -> Array:
        """A gain for each knot."""


@kernel
def _sweep_back(
    drift: Array, lever: Array, steering: Array, cost: Array, value: Array, steps: int, gains: Array
) -> None:
    """Integrate -dP/dt = S + M - Qux' K from P(T), with K = `steering` P."""
    knots, m, n = gains.shape
    rate, coupling = np.zeros(n * n), np.zeros(m * n)
    for step in range(knots * steps):
        gain = gains[knots - 1 - step // steps]
        for row in range(m * n):
            coupling[row] = gain[row // n, row % n] = 0.0
            for column in range(n * n):
                coupling[row] += lever[row, column] * value[column]
                gain[row // n, row % n] += steering[row, column] * value[column]
        for row in range(n * n):
            rate[row] = cost[row]
            for column in range(n * n):
                rate[row] += drift[row, column] * value[column]
            for each in range(m):
                rate[row] -= coupling[each * n + row // n] * gain[each, row % n]
        for row in range(n * n):
            value[row] += STEP * rate[row]


class LeastSquares:
    """Carries the Q-function back from the end of the horizon."""

    def __init__(self, objective: Objective, gain: Array) -> None:
        self._objective, self._shape = objective, (KNOTS, *gain.shape)
        self._inverse = np.kron(np.linalg.inv(objective.effort), np.eye(gain.shape[1]))

    def propose(self, windows: Windows, experience: Experience) -> Array:
        objective, gains = self._objective, np.zeros(self._shape)
        maps = (experience.drift, experience.lever, self._inverse @ experience.lever)
        steps = round(objective.horizon / KNOTS / STEP)
        _sweep_back(*maps, objective.state.ravel(), objective.terminal.flatten(), steps, gains)
        return gains


@kernel
def _descend(weights: Array, features: Array, targets: Array, rate: float, order: Array) -> None:
    """Normalised gradient descent on each row's squared error."""
    for row in order:
        error, size = -targets[row], 1.0
        for column in range(len(weights)):
            error += weights[column] * features[row, column]
            size += features[row, column] ** 2
        for column in range(len(weights)):
            weights[column] -= rate * error * features[row, column] / size


def _basis(left: Array) -> Array:
    return np.column_stack(
        [np.interp(-left, np.negative(PEAKS), row) for row in np.eye(len(PEAKS))]
    )


def _timed(basis: Array, features: Array) -> Array:
    return _flat(basis[:, :, None] * _flat(features)[:, None])


class ActorCritic:
    """The papers' learner. The critic holds P(t) and Qux(t), and the actor holds the gain."""

    def __init__(self, objective: Objective, gain: Array) -> None:
        self._objective, (self._m, self._n) = objective, gain.shape
        self._actor = np.zeros((self._m, len(PEAKS), self._n))
        self._actor[:] = gain[:, None]
        self._values = len(PEAKS) * self._n**2
        self._critic = np.zeros(self._values + self._actor.size)
        self._critic[self._values :] = np.tile((objective.effort @ gain).ravel(), len(PEAKS))
        self._replay: Windows | None = None
        self._rng = np.random.default_rng(0)  # only the order of the replay

    def propose(self, windows: Windows, experience: Experience) -> Array:
        if self._replay:
            pairs = zip(self._replay, windows, strict=True)
            windows = Windows(*(np.concatenate(pair)[-REPLAYED:] for pair in pairs))
        self._replay, basis = windows, _basis(windows.left.mean(axis=1))
        if self._criticise(windows, basis) < SETTLED:
            self._act(windows, basis)
        return self._gains(_basis(self._objective.times_left))

    def _gains(self, basis: Array) -> Array:
        return np.einsum("wb,mbn->wmn", basis, self._actor)

    def _criticise(self, windows: Windows, basis: Array) -> float:
        """The error is the change in value and the actor's cost, less what exploring explains."""
        objective, gains = self._objective, self._gains(basis)
        running = objective.state + gains.transpose(0, 2, 1) @ objective.effort @ gains
        cost = _flat(running * windows.states).sum(axis=1)
        before, after = (_basis(left) for left in windows.left.T)
        change = _timed(after, windows.last) - _timed(before, windows.first)
        explored = -2.0 * (windows.inputs + gains @ windows.states)
        features = np.hstack([change, _timed(basis, explored)])
        # Every time's copy of a term gets one scale, as the end of the horizon is seldom seen.
        spreads = [_flat(part).std(axis=0) for part in (windows.last - windows.first, explored)]
        sizes = np.concatenate([np.tile(each, len(PEAKS)) for each in spreads]) + 1e-12
        ending = np.zeros((self._n**2, len(sizes)))
        ending[:, self._values - len(ending) : self._values] = np.eye(len(ending))
        rows = np.vstack([features / sizes, ending])
        targets = np.concatenate([-cost, objective.terminal.ravel() * sizes[: self._n**2]])
        weights = self._critic * sizes
        _descend(weights, rows, targets, CRITIC_RATE, self._order(len(rows), SWEEPS))
        self._critic = weights / sizes
        return float(np.linalg.norm(features @ self._critic + cost) / np.linalg.norm(cost))

    def _act(self, windows: Windows, basis: Array) -> None:
        """The error is the actor's input less the one that minimises the critic's Q."""
        coupling = self._critic[self._values :].reshape(len(PEAKS), self._m, self._n)
        greedy = np.einsum("km,bmn->kbn", np.linalg.inv(self._objective.effort), coupling)
        states = windows.first[:, 0] / np.sqrt(windows.first[:, :1, 0] + 1e-12)  # x, up to its sign
        features = _timed(basis, states / (states.std(axis=0) + 1e-12))
        for weights, best in zip(self._actor, greedy, strict=True):
            order = self._order(len(features), 1)
            _descend(weights.reshape(-1), features, features @ best.ravel(), ACTOR_RATE, order)

    def _order(self, rows: int, sweeps: int) -> Array:
        return self._rng.integers(rows, size=rows * sweeps)  # type: ignore[return-value]


class GainLearner:
    """Holds a stabilising gain, and moves it towards a method's only where that is safe."""

    def __init__(self, method: Method, gain: Array) -> None:
        self._method, self._experience = method, Experience(*gain.shape[::-1])
        self._limit = TRUST * np.linalg.norm(gain)
        self.gains = np.tile(gain, (KNOTS, 1, 1))  # from the start of the horizon
        self.accepted = self.rejected = 0

    def learn(self, windows: Windows) -> None:
        if not all(np.isfinite(part).all() for part in windows):
            self.rejected += 1
            return
        sound = self._experience.add(windows)
        proposed = self._method.propose(windows, self._experience)
        if sound and self._is_safe(proposed) and self._is_safe(gains := self._towards(proposed)):
            self.gains, self.accepted = gains, self.accepted + 1
        else:
            self.rejected += 1

    def _towards(self, proposed: Array) -> Array:
        change, longest = proposed - self.gains, LONGEST_STRIDE * np.linalg.norm(self.gains)
        return self.gains + change * longest / max(np.linalg.norm(change), longest)

    def _is_safe(self, gains: Array) -> bool:
        if not np.abs(gains).max() <= self._limit:
            return False
        return self._experience.stabilises(np.concatenate([k * gains for k in GAIN_MARGINS]))
