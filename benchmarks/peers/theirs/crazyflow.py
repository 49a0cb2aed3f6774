"""crazyflow flies the circle: first-principles physics and state control at its default rates."""

from collections.abc import Callable
from functools import cache, partial

import crazyflow  # before SciPy, which it sets up
import jax
import numpy as np
from crazyflow.sim.functional import state_control

from benchmarks.peers.work import LAP, STEPS, Array, circle, places, step_seconds

jax.config.update("jax_cpu_enable_async_dispatch", False)  # one core has no use for a second thread


def _simulator(count: int) -> tuple[crazyflow.Sim, Array]:
    """A world for each vehicle, and the commands of a lap."""
    sim = crazyflow.Sim(
        n_worlds=count,
        control=crazyflow.Control.state,
        dynamics=crazyflow.Dynamics.first_principles,
    )
    start = jax.device_put(places(count)[:, None].astype(np.float32), sim.device)
    sim.data = sim.data.replace(states=sim.data.states.replace(pos=start))
    commands = np.zeros((LAP, count, 1, 16), np.float32)
    commands[..., :9], commands[..., 12] = circle(count).reshape(LAP, count, 1, 9), 1.0
    return sim, commands


@cache
def _plain(count: int) -> Callable[[], Array]:
    sim, commands = _simulator(count)

    def lap() -> Array:
        for command in commands:
            sim.state_control(command)
            sim.step(STEPS)
            positions = np.asarray(sim.data.states.pos)
        return positions

    lap()
    return lap


@cache
def _fused(count: int) -> Callable[[], Array]:
    """Command and step in one compiled function, which reuses its buffers.

    It takes only the arrays that a flight changes, and has the others compiled in as constants.
    """
    sim, commands = _simulator(count)
    step, (leaves, tree), changing = sim.build_step_fn(), jax.tree.flatten(sim.data), set()
    for command in commands[: LAP // 4]:
        sim.state_control(command)
        sim.step(STEPS)
        pairs = enumerate(zip(leaves, jax.tree.leaves(sim.data), strict=True))
        changing |= {index for index, (a, b) in pairs if index not in changing and (a != b).any()}
    order = sorted(changing)
    state = [leaves[index].copy() for index in order]

    @partial(jax.jit, donate_argnums=0)
    def call(state: list[jax.Array], command: Array) -> tuple[list[jax.Array], jax.Array]:
        given = dict(zip(order, state, strict=True))
        data = jax.tree.unflatten(tree, [given.get(*each) for each in enumerate(leaves)])
        data = step(state_control(data, command), n_steps=STEPS)
        after = jax.tree.leaves(data)
        return [after[index] for index in order], data.states.pos

    def lap() -> Array:
        nonlocal state
        for command in commands:
            state, positions = call(state, command)
            positions = np.asarray(positions)
        return positions

    lap()
    return lap


def fly(count: int, fused: bool) -> float:
    return step_seconds(_fused(count) if fused else _plain(count), count)
