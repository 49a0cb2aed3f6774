"""Sections V-C and V-D, and figure 9: cargo and rendezvous under disturbance, printed weights."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from flight.records import Array, Rows
from missions.studies.reproduce import Reproduction
from planning.pearl.baselines import NMPC_HORIZON, Nmpc
from planning.pearl.model import NEAR, PRODUCTS, STATE, action_values, step
from planning.pearl.policies import ActionValue, das, hoot, lsapa
from planning.pearl.printed import printed
from planning.pearl.roles import STEP, Dynamics, Role

STEPS = round(15.0 / STEP)
LAST_SECOND = round(1.0 / STEP)
LIMITS = (3.0, 3.0, 3.0, 2.0, 2.0)  # m/s^2: the quadrotor's axes, then the rover's
SAMPLES = 300  # for each axis
NMPC_DRAWS = 100
WINDS = {
    "cargo": ((0, 0.5), (0, 1), (1, 0), (1, 0.5), (1, 1), (2, 0), (2, 0.5), (2, 1)),
    "rendezvous": ((0, 0.5), (0, 1), (1, 0), (1, 0.5), (1, 1)),
}
FARTHEST = {"cargo": 5.0, "rendezvous": 10.0}  # m at the start
METHODS = ("LSAPA", "DAS", "HOOT", "NMPC")


class DeliveryModel:
    """The state is from the goal or the rover. A rendezvous has the joint action of five axes."""

    def __init__(self, task: str, trials: int, seed: int) -> None:
        role = Role(
            variant="published",
            step=STEP,
            dynamics=Dynamics(cable=0.62),
            level={"position": 1, "velocity": 1, "swing": 1, "swing_rate": 1},
            vertical={"position": 1 if task == "cargo" else 0.5, "velocity": 1},
        )
        self._model, self.axes = printed(task, role).model(), 3 if task == "cargo" else 5
        self._of_load, self._of_gap = self._model.copy(), self._model.copy()
        swings = np.array([first.startswith("swing") for _, first, _ in PRODUCTS])
        self._of_load["weights"] *= swings
        self._of_gap["weights"] *= ~swings
        rng = np.random.default_rng(seed)
        ways = rng.standard_normal((trials, 3)) * (1, 1, 1 if task == "cargo" else 0.1)
        ways *= rng.uniform(1, FARTHEST[task], (trials, 1)) / np.linalg.norm(ways, axis=1)[:, None]
        self.states: Rows = np.zeros(trials, STATE)
        self.states["position"], self.limits = ways, np.tile(LIMITS[: self.axes], (trials, 1))

    def q(self, actions: Array, disturbances: Array) -> Array:
        value = partial(
            action_values, states=self.states, near=np.zeros((len(self.states), 0), NEAR)
        )
        if self.axes == 3:
            return value(self._model, actions=actions, disturbances=disturbances)
        pushes = actions + disturbances
        own = np.ascontiguousarray(pushes[..., :3])
        calm = np.zeros_like(own)
        values = value(self._of_load, actions=own, disturbances=calm)
        own[..., :2] -= pushes[..., 3:]
        return values + value(self._of_gap, actions=own, disturbances=calm)

    def advance(self, pushes: Array) -> None:
        own = np.ascontiguousarray(pushes[:, :3])
        step(self._model, self.states, own, np.zeros_like(own))
        if self.axes == 5:
            self.states["position"][:, :2] -= 0.5 * STEP**2 * pushes[:, 3:]
            self.states["velocity"][:, :2] -= STEP * pushes[:, 3:]


def _policy(
    method: str, q: ActionValue, limits: Array, mean: Array, std: Array, rng: np.random.Generator
) -> Callable[[], tuple[Array, Array]]:
    if method == "LSAPA":
        return partial(lsapa, q, -limits, limits, mean, std, rng, SAMPLES, False)
    if method == "HOOT":  # as fine as three levels of 11, which on five axes is 480,000 samples
        return partial(hoot, q, -limits, limits, mean, points=3, levels=10)
    return partial(das, q, -limits, limits)


def fly(task: str, method: str, wind: tuple[float, float], trials: int, seed: int) -> Rows:
    """[step, trial]"""
    world, rng, path = DeliveryModel(task, trials, seed), np.random.default_rng([seed, 1]), []
    mean, std = (np.full(world.limits.shape, float(each)) for each in wind)
    policy, nmpc = _policy(method, world.q, world.limits, mean, std, rng), Nmpc(STEP, LIMITS[0])
    if method == "NMPC":  # it tracks the undisturbed flight
        reference = fly(task, "DAS", (0, 0), trials, seed)
        reference = np.concatenate([reference, np.repeat(reference[-1:], NMPC_HORIZON, axis=0)])
    for number in range(STEPS):
        if method == "NMPC":
            expected = rng.normal(mean, std / np.sqrt(NMPC_DRAWS))
            actions = nmpc.act(world.states, reference[number : number + NMPC_HORIZON], expected)
        else:
            actions = policy()[0]
        world.advance(actions + rng.normal(mean, std))
        path.append(world.states.copy())
    return np.array(path)


def miss(path: Rows) -> float:
    """In m: each trial's mean position over the last second, from the goal."""
    return float(np.linalg.norm(path["position"][-LAST_SECOND:].mean(axis=0), axis=1).mean())


def reproduce(run: Reproduction) -> None:
    trials, figure = 1 if run.quick else 25, Figure((11, 4), layout="constrained")
    for axes, (task, winds) in zip(figure.subplots(1, 2), WINDS.items(), strict=True):
        methods, rows = METHODS[: 4 if task == "cargo" else 3], []
        shown, spent = (2, 0.5) if task == "cargo" else (1, 1), np.zeros(len(methods))
        for wind in [shown] if run.quick else winds:
            rows.append([f"N({wind[0]:g}, {wind[1]:g})"])
            for column, method in enumerate(methods):
                began, path = time.process_time(), fly(task, method, wind, trials, run.seed)
                spent[column] += time.process_time() - began
                rows[-1].append(100 * miss(path))  # type: ignore[arg-type]
                if wind == shown:
                    gaps = np.linalg.norm(path["position"], axis=2).mean(axis=1)
                    axes.semilogy(STEP * np.arange(STEPS), gaps, label=method)
        milliseconds = 1e3 * spent / (len(rows) * trials * STEPS)
        run.table(
            f"{task.title()} (figure 9): cm from the goal over the last second, {trials} trials",
            ["disturbance", *methods],
            [*rows, ["ms an action", *milliseconds]],
            "The paper: LSAPA and HOOT end within 5 cm; DAS, and NMPC with gusts, do not. "
            + ("Its NMPC takes 300 ms." if task == "cargo" else "Its HOOT takes 50 ms."),
        )
        axes.axhline(0.05, color="k", linestyle=":")
        axes.set(title=f"{task.title()}, N{shown}", xlabel="Time (s)", ylabel="From the goal (m)")
        axes.legend()
    run.plot("delivery", figure)
