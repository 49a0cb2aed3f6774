"""Section V-B and figure 6: a slow point robot crosses 50 m among stochastic obstacles."""

import itertools
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from flight.records import Array, Rows
from missions.studies.reproduce import Reproduction
from planning.pearl.baselines import gaussian_apf, velocity_obstacles
from planning.pearl.greedy import Greedy
from planning.pearl.model import NEAR, STATE, step
from planning.pearl.near import BODY, find_nearest
from planning.pearl.preferences import attract, repel
from planning.pearl.printed import printed
from planning.pearl.roles import Dynamics, Role, Skill
from planning.pearl.team import PearlTeam, Robot
from planning.pearl.training import Training, domain_of, train_role
from sim.wanderers import Wanderers

DENSITIES = (300, 450, 600, 750, 900)
CIRCLE, HALF_WAY, RADIUS = 50.0, 25.0, 0.5  # m
TOP_SPEED, LIMIT, STEP = 0.37, 3.0, 0.1  # m/s, m/s^2 and s
DOMAIN = 5.0  # m
# The paper gives none of these.
START_CLEARANCE = 1.5  # m from an obstacle's centre
ARRIVED = 0.2  # m
TIME_LIMIT = 600.0  # s; the straight way takes 135

SEEN = 12  # nearest obstacles, of which a method uses as many as it likes
MARGIN = 0.1  # m; the paper's feature is of the distance to the surface, with beta = 0.1^2
FORESIGHT = {"range": 0.3, "foresight": 2.0, "nearest": 6}
AS_PUBLISHED = {"range": MARGIN, "foresight": 0.0, "nearest": 1}
# Each baseline flies with all of these, around its best in a wider search, and its best counts.
APF_SETTINGS = ((1e-5, 0.3), (3e-4, 0.3), (1e-4, 0.45), (1e-3, 0.45), (3e-3, 0.45))  # alpha, sigma
VO_SETTINGS = tuple(itertools.product((0.35, 0.45, 0.55), (3.0, 6.0)))  # margin and horizon

Control = Callable[[Rows, Rows], Array]


def role(repeller: Mapping[str, float]) -> Role:
    robot = Robot("a", Dynamics(planar=True, top_speed=TOP_SPEED))
    preferences = [attract("position"), repel("position", "obstacles", **repeller)]
    return PearlTeam([robot], preferences, "published", STEP, None, RADIUS + MARGIN).roles[0]


def trained(repeller: Mapping[str, float], seed: int) -> Skill:
    training, own = Training(method="avi", reach=DOMAIN), role(repeller)
    return train_role(own, training, domain_of(own, training, TOP_SPEED, LIMIT), seed).skill


def pearl(skill: Skill, reach: float = DOMAIN) -> Control:
    nearest, choosers = skill.role.repellers[0].nearest, {}

    def control(states: Rows, near: Rows) -> Array:
        count, calm = len(states), np.zeros((len(states), 3))
        if count not in choosers:
            rng = np.random.default_rng(0)
            choosers[count] = Greedy(
                [skill] * count, calm - LIMIT, calm + LIMIT, "hoot", rng, reach=reach
            )
        return choosers[count].choose(states, np.ascontiguousarray(near[:, :nearest]), calm, calm)

    return control


def apf(alpha: float, sigma: float) -> Control:
    return partial(gaussian_apf, alpha=alpha, sigma=sigma, top_speed=TOP_SPEED, dt=STEP)


def vo(margin: float, horizon: float) -> Control:
    return lambda states, near: velocity_obstacles(
        states, near, RADIUS + margin, horizon, TOP_SPEED, LIMIT, STEP
    )


def cross(controls: list[Control], obstacles: int, trials: int, seed: int) -> Array:
    """[trial, control]: the time of arrival, or infinity. All meet the same obstacles."""
    rng, start = np.random.default_rng([seed, obstacles]), np.array([[HALF_WAY, 0.0]])
    crowd = Wanderers(trials * obstacles, CIRCLE, start, START_CLEARANCE, rng)
    states: Rows = np.zeros((trials, len(controls)), STATE)  # from the goal
    states["position"][..., 0] = 2 * HALF_WAY
    times, going = np.full(states.shape, np.inf), np.ones(states.shape, bool)
    model, bodies = role(AS_PUBLISHED).model(), np.zeros((trials, obstacles), BODY)
    bodies["radius"], live = RADIUS + MARGIN, np.arange(trials)
    for number in range(round(TIME_LIMIT / STEP)):
        if number % 10 == 0 and not (kept := going[live].any(axis=1)).all():
            crowd.rows = crowd.rows.reshape(-1, obstacles)[kept].ravel()
            live, bodies = live[kept], bodies[kept]
        if not len(live):
            break
        bodies["value"][..., :2] = (crowd.rows["position"] + start).reshape(-1, obstacles, 2)
        bodies["velocity"][..., :2] = crowd.rows["velocity"].reshape(-1, obstacles, 2)
        robots = np.zeros((len(live), len(controls)), BODY)
        near, rows = np.zeros((*robots.shape, SEEN), NEAR), np.arange(robots.size)
        robots["value"], robots["velocity"] = states["position"][live], states["velocity"][live]
        find_nearest(near.reshape(-1, SEEN), rows, 0, SEEN, 1, robots.ravel(), bodies, False)
        going[live] &= np.linalg.norm(near["offset"][:, :, 0], axis=2) > RADIUS
        arrived = going & (np.linalg.norm(states["position"], axis=2) < ARRIVED)
        times[arrived], going[arrived] = number * STEP, False
        for column, control in enumerate(controls):
            if (own := going[live, column]).any():
                moved = states[live[own], column]
                push = control(moved.copy(), near[own, column]).clip(-LIMIT, LIMIT)
                step(model, moved, push, np.zeros_like(push))
                states[live[own], column] = moved
        crowd.step(STEP)
    return times


def reproduce(run: Reproduction) -> None:
    trials, densities = (4, DENSITIES[:1]) if run.quick else (200, DENSITIES)
    methods = {
        "PEARL": [pearl(trained(FORESIGHT, run.seed))],
        "no foresight": [pearl(trained(AS_PUBLISHED, run.seed))],
        "printed weights": [pearl(printed("dodge", role(AS_PUBLISHED)), np.inf)],
        "best APF": [apf(*each) for each in APF_SETTINGS],
        "best VO": [vo(*each) for each in VO_SETTINGS],
    }
    rates, durations = np.full((2, len(densities), len(methods)), np.nan)
    for row, obstacles in enumerate(densities):
        times = cross([*itertools.chain(*methods.values())], obstacles, trials, run.seed)
        ends = np.cumsum([len(each) for each in methods.values()])
        for column, own in enumerate(np.split(times, ends[:-1], axis=1)):
            best = own[:, np.isfinite(own).sum(axis=0).argmax()]
            rates[row, column] = 100 * np.isfinite(best).mean()
            if rates[row, column]:
                durations[row, column] = best[np.isfinite(best)].mean()
    note = (
        "The paper's figure 6 has no numbers in its text, which ranks PEARL above APF and VO. "
        "Its own feature, of the nearest obstacle's position, is `no foresight`."
    )
    figure = Figure((11, 4), layout="constrained")
    titles = {"Success (%)": rates, "Time to the goal (s)": durations}
    for axes, (title, values) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        cells = [[None if np.isnan(value) else value for value in row] for row in values]
        rows = [[count, *row] for count, row in zip(densities, cells, strict=True)]
        caption = f"Dodge (figure 6): {title.lower()}, {trials} trials"
        run.table(caption, ["obstacles", *methods], rows, note)
        axes.plot(densities, values, "o-", label=list(methods))
        axes.set(xlabel="Obstacles", ylabel=title)
        axes.legend()
        note = ""
    run.plot("dodge", figure)
