"""Multi-agent soft actor-critic, Algorithm 1 of the paper. Importing this needs JAX and optax.

The robots are alike, so they share one actor's weights, and one pair of critics that looks at the
whole team from each robot in turn. Each robot has its own temperature.
"""

from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from planning.hybrid import scenes, world
from planning.hybrid.hyperparameters import Hyperparameters
from planning.hybrid.policy import Layer, Layers, Policy, forward, gaussian
from planning.hybrid.world import Observation, Robots, Tensor

ROUND = 40  # episodes that run side by side, between two bursts of updates
STILL_SHARE = 0.1  # of the robots in varied scenes, which teach the rest to pass obstacles


class Networks(NamedTuple):
    actor: Layers
    critics: tuple[Layers, Layers]
    log_temperatures: Tensor


class Transitions(NamedTuple):
    robots: Robots
    actions: Tensor
    mobile: Tensor  # 0 for a robot that never moves, else 1


class Learner(NamedTuple):
    networks: Networks
    targets: Networks
    optimiser: Any


class View(NamedTuple):
    """A team's state as its actors and critics take it."""

    robots: Robots
    observations: Tensor
    state: Tensor  # what only the critics know
    axis: Tensor
    order: Tensor  # picks the others' rows, nearest first


def view(robots: Robots, mobile: Tensor, observation: Observation) -> View:
    axis, seen = world.heading(robots, observation), world.offsets(robots.position)
    order = jax.nn.one_hot(jnp.argsort(world.length(seen), axis=-1), seen.shape[-2])
    ways = world.at_most(robots.goal - robots.position, 1.0)
    vectors = (seen, world.others(robots.velocity), world.others(ways))
    rows = [world.into_frame(vector, axis[..., None, :]) for vector in vectors]
    rows.append(world.others(1.0 - mobile[..., None]))
    state = _sorted(order, jnp.concat(rows, axis=-1))
    return View(robots, world.observe(robots, observation), state, axis, order)


def _sorted(order: Tensor, rows: Tensor) -> Tensor:
    return world.flatten((order[..., None] * rows[..., None, :, :]).sum(axis=-2))


def critic_inputs(team: View, actions: Tensor, mobile: Tensor, observation: Observation) -> Tensor:
    """Everything, with each robot's own action first. No gradient passes through the others'."""
    pushes = world.push(team.robots, jax.lax.stop_gradient(actions), observation)
    theirs = world.into_frame(world.others(pushes * mobile[..., None]), team.axis[..., None, :])
    parts = [actions, team.observations, team.state, _sorted(team.order, theirs)]
    return jnp.concat(parts, axis=-1)


def twin_values(critics: tuple[Layers, Layers], inputs: Tensor) -> tuple[Tensor, Tensor]:
    rows = inputs.reshape(-1, inputs.shape[-1])
    first, second = (forward(critic, rows).reshape(inputs.shape[:-1]) for critic in critics)
    return first, second


def sample(actor: Layers, observations: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
    """Equation 7: actions and the logs of their densities."""
    rows = observations.reshape(-1, observations.shape[-1])
    mean, log_std = (part.reshape(noise.shape) for part in gaussian(actor, rows))
    raw = mean + jnp.exp(log_std) * noise
    log_slope = 2.0 * (jnp.log(2.0) - raw - jax.nn.softplus(-2.0 * raw))  # of tanh
    log_density = -0.5 * (noise**2 + jnp.log(2.0 * jnp.pi)) - log_std - log_slope
    return jnp.tanh(raw), log_density.sum(axis=-1)


def _move(robots: Robots, actions: Tensor, mobile: Tensor, observation: Observation) -> Robots:
    return world.advance(robots, world.push(robots, actions, observation) * mobile[..., None])


def loss(
    networks: Networks,
    targets: Networks,
    batch: Transitions,
    noise: Tensor,
    settings: Hyperparameters,
) -> Tensor:
    """Equations 3, 6 and 8 in one sum. Each term has a gradient for its own network only."""
    observation, (robots, taken, mobile) = settings.observation, batch
    fixed = jax.lax.stop_gradient(networks)
    temperatures = jnp.exp(fixed.log_temperatures)
    # The motion is deterministic, so the memory need not hold the next state or the reward.
    moved = _move(robots, taken, mobile, observation)
    now, then = view(robots, mobile, observation), view(moved, mobile, observation)

    actions, log_density = sample(targets.actor, then.observations, noise[0])
    values = twin_values(targets.critics, critic_inputs(then, actions, mobile, observation))
    future = jnp.minimum(*values) - temperatures * log_density
    if settings.collision_ends_return:
        future *= world.gaps(robots.position, moved.position) >= 0.0
    target = settings.reward_scale * world.reward(robots, moved) + settings.discount * future
    first, second = twin_values(networks.critics, critic_inputs(now, taken, mobile, observation))
    critic_loss = (first - target) ** 2 + (second - target) ** 2

    actions, log_density = sample(networks.actor, now.observations, noise[1])
    values = twin_values(fixed.critics, critic_inputs(now, actions, mobile, observation))
    actor_loss = temperatures * log_density - jnp.minimum(*values)

    shortfall = jax.lax.stop_gradient(log_density) + settings.target_entropy
    temperature_loss = -networks.log_temperatures * shortfall
    return ((critic_loss + actor_loss + temperature_loss) * mobile).mean()


def _layers(rng: np.random.Generator, sizes: list[int]) -> Layers:
    return [
        (rng.uniform(-1, 1, (a, b)).astype("f4") / a**0.5, np.zeros(b, "f4"))
        for a, b in pairwise(sizes)
    ]


def _schedule(settings: Hyperparameters) -> tuple[int, int, int]:
    """The rounds of warm-up, the rounds in all, and the updates in a round."""
    warm_up = -(-settings.warm_up // ROUND)
    rounds = max(-(-settings.episodes // ROUND), warm_up + 1)
    return warm_up, rounds, max(1, ROUND * settings.steps // settings.update_interval)


def _optimiser(settings: Hyperparameters) -> Any:
    warm_up, rounds, updates = _schedule(settings)
    first, last = settings.learning_rate, settings.final_learning_rate
    return optax.adam(
        optax.cosine_decay_schedule(first, (rounds - warm_up) * updates, last / first)
    )


@partial(jax.jit, static_argnames="observation")
def _play(
    actor: Layers,
    robots: Robots,
    mobile: Tensor,
    noise: Tensor,
    warming: Tensor,
    observation: Observation,
) -> tuple[Transitions, Tensor]:
    def step(robots: Robots, noise: Tensor) -> tuple[Robots, tuple[Transitions, Tensor]]:
        chosen, _ = sample(actor, world.observe(robots, observation), noise)
        actions = jnp.where(warming, jnp.tanh(noise), chosen)
        moved = _move(robots, actions, mobile, observation)
        earned = world.reward(robots, moved) * mobile
        return moved, (Transitions(robots, actions, mobile), earned)

    _, (played, rewards) = jax.lax.scan(step, robots, noise)
    return played, rewards.sum() / ROUND


@partial(jax.jit, static_argnames="settings")
def _learn(
    learner: Learner, batches: Transitions, noise: Tensor, settings: Hyperparameters
) -> Learner:
    def update(learner: Learner, drawn: tuple[Transitions, Tensor]) -> tuple[Learner, None]:
        networks, targets, state = learner
        gradients = jax.grad(loss)(networks, targets, *drawn, settings)
        changes, state = _optimiser(settings).update(gradients, state)
        networks = optax.apply_updates(networks, changes)
        # Algorithm 1 prints a minus here, where the mean needs a plus.
        targets = optax.incremental_update(networks, targets, settings.tau)
        return Learner(networks, targets, state), None

    return jax.lax.scan(update, learner, (batches, noise))[0]


class Trainer:
    """All that changes is `learner`, `memory` and `rounds`, so these three resume a run exactly."""

    def __init__(self, settings: Hyperparameters, seed: int) -> None:
        self.settings, self.seed, self.rounds = settings, seed, 0
        self._warm_up, self.total_rounds, self._updates = _schedule(settings)
        rng, robots = np.random.default_rng(seed), settings.robots
        size = world.observation_size(settings.observation, robots)
        critic = [2 + size + 9 * (robots - 1), *settings.critic, 1]
        networks = Networks(
            _layers(rng, [size, *settings.actor, 4]),
            (_layers(rng, critic), _layers(rng, critic)),
            np.full(robots, np.log(settings.temperature), "f4"),
        )
        self.learner = Learner(networks, networks, jax.jit(_optimiser(settings).init)(networks))
        pairs = partial(np.zeros, (settings.memory, robots, 2), "f4")
        mobile = np.zeros((settings.memory, robots), "f4")
        self.memory = Transitions(Robots(pairs(), pairs(), pairs()), pairs(), mobile)

    def run_round(self) -> float:
        """Play and learn. Returns the mean over episodes of the team's total reward."""
        settings, rng = self.settings, np.random.default_rng([self.seed, 1, self.rounds])
        warming = self.rounds < self._warm_up
        robots, mobile = self._scenes(rng)
        noise = rng.standard_normal((settings.steps, *robots.position.shape), "f4")
        actor = self.learner.networks.actor
        played, reward = _play(actor, robots, mobile, noise, warming, settings.observation)

        count = ROUND * settings.steps
        rows = (self.rounds * count + np.arange(count)) % settings.memory
        for store, new in zip(jax.tree.leaves(self.memory), jax.tree.leaves(played), strict=True):
            store[rows] = np.reshape(np.asarray(new), (count, *store.shape[1:]))
        self.rounds += 1
        if not warming:
            filled = min(self.rounds * count, settings.memory)
            rows = rng.integers(filled, size=(self._updates, settings.batch))
            batches = jax.tree.map(lambda store: store[rows], self.memory)
            noise = rng.standard_normal((self._updates, 2, *batches.actions.shape[1:]), "f4")
            self.learner = _learn(self.learner, batches, noise, settings)
        return float(reward)

    def temperatures(self) -> list[float]:
        return np.exp(np.asarray(self.learner.networks.log_temperatures)).tolist()

    def policy(self) -> Policy:
        return Policy(
            observation=self.settings.observation,
            robots=self.settings.robots,
            seed=self.seed,
            episodes=self.rounds * ROUND,
            layers=[Layer.of(*layer) for layer in self.learner.networks.actor],
        )

    def _scenes(self, rng: np.random.Generator) -> tuple[Robots, Tensor]:
        count = self.settings.robots
        if not self.settings.varied_scenes:
            return scenes.random_scenes(rng, ROUND, count), np.ones((ROUND, count), "f4")
        robots = scenes.varied_scenes(rng, ROUND, count)
        to_goals = world.length(robots.position[:, :, None] - robots.goal[:, None])
        still = (rng.random((ROUND, count)) < STILL_SHARE) & (to_goals.min(-1) > scenes.SPACING)
        robots.goal[still] = robots.position[still]
        return robots, (~still).astype("f4")
