"""Every scheme on the same conflicts: sections 6 and 7 of Wang and Phillips (2014)."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from flight.records import Array
from missions.studies.reproduce import NO_ORCA, Reproduction, has_orca
from missions.studies.reproduce.cooperative import orca
from missions.studies.reproduce.cooperative.conflicts import (
    SEPARATION,
    SIDE,
    Judgement,
    judge,
    random_conflict,
    random_obstacle,
    scene_of,
)
from planning.cooperative.planner import Scheme, compile_kernels, plan_with
from planning.cooperative.scene import Plan, finish

COUNTS = (2, 3, 4)
CASES, QUICK_CASES = 2000, 20
FEWER = 10  # times fewer cases for `published`, which is slow to fail, and for the obstacle
FAIR = 0.5  # % of deviation, below which a case counts as completely fair
OBSTACLE, ORCA, STEERED_ORCA = "learned, obstacle", "ORCA, free", "ORCA, steered"
HEADING = ["Vehicles", "Scheme", "Cases", "Success (%)", "Collisions (%)", "Detour (%)"]
HEADING += ["Deviation (%)", "CPU mean (ms)", "CPU p99 (ms)"]


@dataclass(frozen=True)
class Encounter:
    paths: Array
    obstacles: Array


class Results:
    """One scheme's outcomes. Figures are percentages, and detours are those of the successes."""

    def __init__(
        self, cases: Sequence[Encounter], solve: Callable[[Encounter], Plan | Judgement | None]
    ) -> None:
        self.cases, self.outcomes, self.seconds = cases, [], []
        for case in cases:
            began = time.process_time()
            answer = solve(case)
            self.seconds.append(time.process_time() - began)
            if not isinstance(answer, Judgement):
                answer = judge(case.paths, answer, case.obstacles)
            self.outcomes.append(answer)
        self.success = 100.0 * float(np.mean([each.success for each in self.outcomes]))
        self.collisions = 100.0 * float(np.mean([each.collided for each in self.outcomes]))
        detours = [each.detours for each in self.outcomes if each.success]
        self.detours = 100.0 * np.array([each.mean() for each in detours])
        self.deviations = 100.0 * np.array([each.std() for each in detours])

    def row(self) -> list[Any]:
        figures = [self.success, self.collisions, _mean(self.detours), _mean(self.deviations)]
        times = 1e3 * np.array(self.seconds)
        return [len(self.outcomes), *figures, times.mean(), np.percentile(times, 99)]


def _mean(values: Array) -> float | None:
    return float(values.mean()) if len(values) else None


def _ratio(ours: float | None, other: float | None) -> float | None:
    return ours / other if ours is not None and other else None


def _compare(count: int, size: int, seed: int, with_orca: bool) -> dict[str, Results]:
    """Every scheme meets the same conflicts, and none may fall back on another."""
    world, chance = np.random.default_rng([seed, count]).spawn(2)
    cases = [Encounter(random_conflict(count, world), np.zeros((0, 2))) for _ in range(size)]
    few = cases[: size // FEWER]

    def planner(scheme: Scheme) -> Callable[[Encounter], Plan | None]:
        return lambda case: finish(plan_with(scene_of(case.paths, case.obstacles), scheme, chance))

    results = {
        scheme: Results(few if scheme == "published" else cases, planner(scheme))
        for scheme in get_args(Scheme)
    }
    blocked = [Encounter(case.paths, random_obstacle(case.paths, world)) for case in few]
    results[OBSTACLE] = Results(blocked, planner("learned"))
    if with_orca:
        results[STEERED_ORCA] = Results(cases, lambda case: orca.steer(case.paths))
        results[ORCA] = Results(cases, lambda case: orca.fly_freely(case.paths))
    return results


def _beside_the_paper(results: dict[int, dict[str, Results]]) -> list[list[Any]]:
    simple, three = results[2]["simple"], results[3]["learned"]
    learned, randomised = results[4]["learned"], results[4]["randomised"]
    longer = _ratio(_mean(results[2]["randomised"].detours), _mean(simple.detours))
    fair = 100.0 * (three.deviations < FAIR).sum() / len(three.outcomes)
    collisions = _ratio(learned.collisions, randomised.collisions)
    shorter = _ratio(_mean(learned.detours), _mean(randomised.detours))
    return [
        [2, "success of simple (%)", "about 22", simple.success],
        [2, "detour of simple (%)", "under 10", _mean(simple.detours)],
        [2, "detour, randomised over simple", "almost 2", longer],
        [3, "learned is completely fair (%)", "21", fair],
        [4, "success, learned less randomised (%)", "10", learned.success - randomised.success],
        [4, "collisions, learned over randomised", "under 0.4", collisions],
        [4, "detour, learned over randomised", "0.5", shorter],
    ]


def _distributions(results: dict[int, dict[str, Results]]) -> Figure:
    """The paper's figure 13."""
    figure, limits = Figure((10, 9), layout="constrained"), np.linspace(0.0, 30.0, 151)
    for (count, schemes), row in zip(
        results.items(), figure.subplots(len(results), 2), strict=True
    ):
        for name, each in schemes.items():
            for axes, values in zip(row, (each.detours, each.deviations), strict=True):
                shares = 100.0 * (values <= limits[:, None]).sum(axis=1) / len(each.outcomes)
                axes.plot(limits, shares, label=name)
        for axes, label in zip(row, ("Mean detour", "Deviation of the detours"), strict=True):
            axes.set(title=f"{count} vehicles", ylim=(0, 101), xlim=(0, limits[-1]))
            axes.set(xlabel=f"{label} at most (%)", ylabel="Successful cases (%)")
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _examples(results: dict[int, dict[str, Results]]) -> Figure:
    """The first case of each kind, as in the paper's figure 9."""
    figure, names = Figure((10, 10), layout="constrained"), ("learned", OBSTACLE, "randomised")
    grid = figure.subplots(len(results), len(names), sharex=True, sharey=True)
    for (count, schemes), row in zip(results.items(), grid, strict=True):
        for name, axes in zip(names, row, strict=True):
            case, outcome = schemes[name].cases[0], schemes[name].outcomes[0]
            for index, (path, track) in enumerate(zip(case.paths, outcome.tracks.T, strict=True)):
                axes.plot(*path.T, ":o", color=f"C{index}", markevery=[0], clip_on=False)
                axes.plot(track.real, track.imag, color=f"C{index}")
            for point in case.obstacles:
                axes.add_patch(Circle(point, SEPARATION, color="0.8"))
            title = f"{count} vehicles, {name}" + ("" if outcome.success else ": failed")
            axes.set(title=title, xlim=(0, SIDE), ylim=(0, SIDE), aspect=1)
    figure.supxlabel("Metres. Dots are starts, and dotted lines the intended paths.")
    return figure


def reproduce(run: Reproduction) -> None:
    compile_kernels("learned")
    size, with_orca = QUICK_CASES if run.quick else CASES, has_orca()
    missing = "" if with_orca else NO_ORCA
    results = {}
    for count in COUNTS:
        results[count] = _compare(count, size, run.seed, with_orca)
        rows = ([count, name, *each.row()] for name, each in results[count].items())
        run.table(f"Conflicts of {count} vehicles", HEADING, rows, missing * (count == COUNTS[-1]))
    run.table(
        "Beside the paper",
        ["Vehicles", "Figure", "Paper (quoted)", "Ours"],
        _beside_the_paper(results),
        f"Ours counts a deviation under {FAIR}% as completely fair.\n"
        "The simple schemes are rebuilt from the paper's text and tuned; they are not its code.",
    )
    run.plot("distributions", _distributions(results))
    run.plot("examples", _examples(results))
