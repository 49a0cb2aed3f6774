"""Wrong set-ups, several faults, blind swarms and people, on true state.

python -m benchmarks.flyaway [PART ...] [--seed N] [--share S]
"""

import itertools
import math
import subprocess
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import (
    TYPICAL,
    VOLARY,
    mission_with,
    on_all_cores,
    print_table,
    run_parts,
)
from benchmarks.emulated import emulated
from benchmarks.scenes import LOADS, MODELS, random_scene
from flight.errors import Refusal
from flight.records import Tick
from missions.files.mission import Mission
from missions.flying.runner import Flight
from sim.random_faults import UNCONTROLLABLE, random_faults

# Each with the words that must be in the reason.
MISTAKES: dict[str, tuple[dict[str, Any], str]] = {
    **{
        f"heading {degrees}": (
            {"faults": [{"kind": "wrong_heading", "vehicle": "a", "size": math.radians(degrees)}]},
            "`yaw`",
        )
        for degrees in (60, -90, 180)
    },
    "y up": ({"faults": [{"kind": "y_up"}]}, "tracker's `axes`|its `axes`"),
    "millimetres": ({"faults": [{"kind": "millimetres"}]}, "its `scale`|`scale: 0.001`"),
    "links swapped": (
        {"faults": [{"kind": "swapped_links", "vehicle": "a", "other": "b"}]},
        "`link` or `body` is swapped",
    ),
    "bodies swapped": (
        {"faults": [{"kind": "swapped_identities", "vehicle": "a", "other": "b"}]},
        "are swapped",
    ),
    "thrust half": ({"mismatch": {"thrust": 0.5}}, "`motor_thrust`"),
    "thrust twice": ({"mismatch": {"thrust": 2}}, "`motor_thrust`"),
}


class Watch:
    """The true state of a flight at each tick, indexed [tick, vehicle], and its summary."""

    def __init__(self, mission: Mission, seed: int, tested: bool = True) -> None:
        self.flight, self.mission, self._rows = Flight(mission, seed), mission, []
        if not tested:
            self.flight.plan = replace(self.flight.plan, tests_launch=False)
        self.summary = self.flight.run(observers=[self], until=120)
        self.t, self.positions, self.velocities, self.running, self.linked = map(
            np.array, zip(*self._rows, strict=True)
        )

    def observe(self, tick: Tick) -> None:
        bodies = self.flight.world.bodies
        linked = (bodies["setpoint_age"] < 0.15) & ~bodies["locked"]
        state = (bodies["position"].copy(), bodies["velocity"].copy(), bodies["lift"] > 0, linked)
        self._rows.append((tick.t, *state))

    def outside(self) -> Any:
        """m beyond the arena."""
        arena = self.mission.arena
        beyond = np.maximum(self.positions - arena.max, (arena.min - self.positions) * (1, 1, 0))
        return beyond.max(axis=2)

    def first(self, kind: str, detail: str) -> float:
        events = self.summary["events"]
        return next(e["t"] for e in events if (e["kind"], e["detail"]) == (kind, detail))


def launch_scene(rng: np.random.Generator, model: str, laden: bool, **sim: Any) -> Mission:
    """One vehicle, or two where two are needed. Half start on the x axis, which hides most."""
    pair = any("other" in fault for fault in sim.get("faults", ())) or rng.random() < 0.3
    hidden, vehicles = rng.random() < 0.5, []
    for name, x in zip("ab"[: 1 + pair], (0, 1.5), strict=False):
        y, yaw = (0, 0) if hidden else (rng.uniform(-2, 2), rng.uniform(-3, 3))
        load = LOADS[model] if laden else None
        vehicles.append(
            {
                "name": name,
                "model": model,
                "start": [x, y, 0],
                "yaw": yaw,
                "goal": [x, y, 1.8],
                "load": load,
            }
        )
    wind = {
        "mean": [*rng.uniform(-0.5, 0.5, 2), 0],
        "std": rng.uniform(0, 0.4),
        "correlation": rng.choice([0.0, 1.0]),
    }
    sim = TYPICAL | {"disturbance": wind} | sim
    return mission_with("goto", vehicles=vehicles, task={"kind": "goto", "settle": 0}, sim=sim)


def mistaken_flight(case: tuple[str, str, bool, int, str]) -> dict[str, Any]:
    name, model, laden, seed, physics = case
    sim, words = MISTAKES[name]
    watch = Watch(
        launch_scene(np.random.default_rng(seed), model, laden, **sim, physics=physics), seed
    )
    way, reason = watch.positions - watch.positions[0], watch.summary["reason"] or ""
    height, reach = way[..., 2].max(), np.linalg.norm(way[..., :2], axis=2).max()
    named = any(each in reason for each in words.split("|"))
    return {"case": case, "height": height, "reach": reach, "reason": reason, "named": named}


def mistakes(seed: int, share: float) -> None:
    rows, others = [], []
    for name in MISTAKES:
        cases = [
            (name, MODELS[i % 4], i % 8 > 3, seed + i, "mujoco" if i % 40 > 31 else "native")
            for i in range(math.ceil(160 * share))
        ]
        results = on_all_cores(mistaken_flight, cases)
        low = [each["height"] < 0.4 and each["reach"] < 0.6 for each in results]
        worst = (f"{max(each[key] for each in results):.2f}" for key in ("height", "reach"))
        rows.append([name, len(results), sum(low), sum(each["named"] for each in results), *worst])
        others += [
            each for each, good in zip(results, low, strict=True) if not (good and each["named"])
        ]
    print_table(["Mistake", "Flights", "Stopped low", "Named", "Highest (m)", "Farthest (m)"], rows)
    for each in others:
        print("{case}: {height:.2f} m high, {reach:.2f} m away: {reason}".format(**each))


def emulated_mistakes(seed: int, share: float) -> None:
    """Through the drivers and each protocol, on the wall clock."""
    rows = []
    for (name, (sim, words)), model in itertools.product(MISTAKES.items(), ("crazyflie", "x500")):
        mission = launch_scene(np.random.default_rng(seed + len(rows)), model, False, **sim)
        with tempfile.TemporaryDirectory() as made:
            folder, flags = Path(made), ("--lab", "lab.yaml", "--yes")
            with emulated(mission, folder, "--write-truth", "truth.csv"):
                done = subprocess.run(
                    [VOLARY, "fly", "mission.yaml", *flags],
                    cwd=folder,
                    capture_output=True,
                    text=True,
                )
            truth = np.genfromtxt(
                folder / "truth.csv", delimiter=",", names=True, dtype=None, encoding="utf-8"
            )
        paths = [truth[truth["vehicle"] == each] for each in mission.names]
        height = max(np.ptp(path["z"]) for path in paths)
        reach = max(
            np.hypot(path["x"] - path["x"][0], path["y"] - path["y"][0]).max() for path in paths
        )
        said = done.stdout.partition("\n")[0] or done.stderr.strip().splitlines()[-1]
        named = any(each in said for each in words.split("|"))
        rows.append([name, model, f"{height:.2f}", f"{reach:.2f}", "yes" if named else said])
    print_table(["Mistake", "Airframe", "Highest (m)", "Farthest (m)", "Named"], rows)


def correct_flight(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    fault = {"kind": "wrong_heading", "size": math.radians(rng.uniform(-15, 15))}
    physics = "mujoco" if seed % 40 > 31 else "native"
    mission = launch_scene(rng, MODELS[seed % 4], seed % 8 > 3, faults=[fault], physics=physics)
    tested = Watch(mission, seed)
    result = {"seed": seed, "reason": tested.summary["reason"]}
    if not result["reason"] and seed % 5 == 0:
        result["added"] = tested.first("phase", "task") - Watch(mission, seed, False).first(
            "phase", "task"
        )
    return result


def correct(seed: int, share: float) -> None:
    results = on_all_cores(correct_flight, range(seed, seed + round(500 * share)))
    added = [each["added"] for each in results if "added" in each]
    refused = [each for each in results if each["reason"]]
    times = f"{np.median(added):.2f}, {max(added):.2f}"
    print_table(
        ["Correct set-ups", "Failed", "Added time (s): median, worst"],
        [[len(results), len(refused), times]],
    )
    for each in refused:
        print("seed {seed}: {reason}".format(**each))


def grid_scene(rng: np.random.Generator, count: int, stacked: bool, **sections: Any) -> Mission:
    """Crazyflies 0.6 m apart, that climb straight up or gather in columns of three."""
    side, vehicles = math.ceil(math.sqrt(count)), []
    for index in range(count):
        x, y = (0.6 * (np.array(divmod(index, side)) - 0.5 * (side - 1))).tolist()
        goal = [x, y, rng.uniform(1, 2.5)]
        if stacked:
            goal = [
                *(vehicles[index - index % 3]["start"][:2] if index % 3 else (x, y)),
                0.6 + 0.8 * (index % 3),
            ]
        vehicles.append(
            {"name": f"v{index}", "model": MODELS[index % 2], "start": [x, y, 0], "goal": goal}
        )
    task = {"kind": "goto", "settle": 2, "timeout": 12, "tolerance": 0.1}
    given = {"vehicles": vehicles, "task": task, "sim": TYPICAL | {"disturbance": {"std": 0.2}}}
    return mission_with("goto", **given | sections)


def with_sim(mission: Mission, **changes: Any) -> Mission:
    sim = type(mission.sim).model_validate(mission.sim.model_dump() | changes)
    return mission.model_copy(update={"sim": sim})


def blind_flight(seed: int) -> dict[str, Any]:
    rng, moving = np.random.default_rng(seed), seed % 2 == 1
    mission = grid_scene(rng, 30, False, arena={"min": [-10, -4, 0], "max": [10, 4, 3]})
    if moving:
        vehicles = [
            each.model_copy(
                update={
                    "start": (each.start[0] - 7, each.start[1], 0),
                    "goal": (each.start[0] + 7, each.start[1], 2),
                }
            )
            for each in mission.vehicles
        ]
        task = mission.task.model_copy(update={"speed": 2.0})
        mission = mission.model_copy(update={"vehicles": tuple(vehicles), "task": task})
    at = rng.uniform(6.5, 7.5)
    watch = Watch(with_sim(mission, faults=[{"kind": "mocap_loss", "at": at}]), seed)
    then = int(np.searchsorted(watch.t, at))
    stopped = np.array([watch.t[column].max() for column in watch.running.T])
    return {
        "moving": moving,
        "speed": np.linalg.norm(watch.velocities[then], axis=1).mean(),
        "late": (stopped - at - watch.positions[then, :, 2] / 0.6).max(),
        "touchdown": max(each["touchdown_speed"] for each in watch.summary["vehicles"].values()),
        "drift": np.abs(watch.positions[-1, :, 1] - watch.positions[then, :, 1]).max(),
    } | {key: watch.summary[key] for key in ("collisions", "arena_exits", "broken_rules")}


def blind(seed: int, share: float) -> None:
    results, rows = on_all_cores(blind_flight, range(seed, seed + math.ceil(40 * share))), []
    for moving in (False, True):
        own = [each for each in results if each["moving"] == moving]
        worst = (
            f"{max(each[key] for each in own):.2f}"
            for key in ("speed", "late", "touchdown", "drift")
        )
        counts = (
            sum(bool(each[key]) for each in own)
            for key in ("collisions", "arena_exits", "broken_rules")
        )
        rows.append([len(own), *worst, *counts])
    heading = [
        "Flights of 30",
        "Speed (m/s)",
        "Off, after height / 0.6 (s)",
        "Touchdown (m/s)",
        "Drift (m)",
    ]
    print_table([*heading, "With a collision", "Left the arena", "Broke a rule"], rows)


def person_scene(seed: int) -> Mission:
    rng, model = np.random.default_rng(seed), MODELS[seed % 4]
    load = LOADS[model] if rng.random() < 0.5 else None
    while True:
        start, goal = rng.uniform(-3.2, 3.2, (2, 2))
        heading, person = rng.uniform(0, math.tau), {"name": "visitor"}
        way, target = (
            np.array([math.cos(heading), math.sin(heading)]),
            start + rng.random() * (goal - start),
        )
        kind = seed // 4 % 3
        if kind == 0:
            person["start"] = [*target, 0]
        else:  # they come from outside, and get there while it flies
            target = goal if rng.random() < 0.5 else target
            person["start"] = [*(target - 1.5 * rng.uniform(6, 11) * way), 0]
            person |= (
                {"velocity": [*(1.5 * way), 0]} if kind == 1 else {"approaches": "a", "speed": 1.5}
            )
        vehicle = {
            "name": "a",
            "model": model,
            "start": [*start, 0],
            "load": load,
            "goal": [*goal, rng.uniform(1.5, 2.5)],
        }
        try:
            return mission_with(
                "goto",
                vehicles=[vehicle],
                obstacles=[{"person": person}],
                task={"kind": "goto", "speed": rng.uniform(1, 2), "settle": 6, "timeout": 20},
                sim=TYPICAL | {"disturbance": {"std": 0.2}},
            )
        except Refusal:
            continue


def person_flight(seed: int) -> dict[str, Any]:
    return Flight(person_scene(seed), seed).run()


def people(seed: int, share: float) -> None:
    results, rows = on_all_cores(person_flight, range(seed, seed + round(200 * share))), []
    for kind, name in enumerate(("stands", "crosses", "walks at it")):
        own = [each for each in results if each["seed"] // 4 % 3 == kind]
        answers = [{e["detail"] for e in each["events"] if e["kind"] == "response"} for each in own]
        stopped = sum("stop_motors" in each for each in answers)
        landed = sum("land" in each and "stop_motors" not in each for each in answers)
        counts = (
            sum(bool(each[key]) for each in own)
            for key in ("success", "collisions", "arena_exits", "hard_landings")
        )
        rows.append([name, len(own), landed, stopped, *counts])
    print_table(
        [
            "A person",
            "Flights",
            "Landed",
            "Stopped",
            "Arrived",
            "Touched",
            "Left the arena",
            "Hard landing",
        ],
        rows,
    )
    for each in results:
        if (
            each["collisions"]
            or each["broken_rules"]
            or each["arena_exits"]
            or each["hard_landings"]
        ):
            print("seed {seed}: {reason}".format(**each))


def faulty_scene(seed: int, physics: str = "native") -> Mission:
    """Half are mixed fleets among obstacles, and half dense or stacked Crazyflies."""
    rng, kind = np.random.default_rng(seed), seed % 4
    count = round(math.exp(rng.uniform(-0.5, math.log(30.4))))
    if kind < 2:
        mission = random_scene(rng, count, max(4.0, 1.1 * math.sqrt(count) + 1))
    else:
        mission = grid_scene(rng, count, kind == 3)
    faults = random_faults(mission.vehicles, 3, 12.0, rng)
    return with_sim(mission, faults=[each.model_dump() for each in faults], physics=physics)


def faulty_flight(case: tuple[int, str]) -> dict[str, Any]:
    watch = Watch(faulty_scene(*case), case[0])
    summary, faults = watch.summary, watch.mission.sim.faults
    kinds = {fault.kind for fault in faults}
    escaped = (watch.outside() > 1.0) & watch.running
    unseen = kinds & {"mocap_loss", "frozen_frames", "position_jump", "swapped_identities"}
    cause = "none of those"
    if kinds & set(UNCONTROLLABLE):
        cause = "tumble or link_loss"
    elif "runaway" in kinds and unseen:
        cause = "runaway while blind"
    elif unseen:
        cause = "blind"
    return {
        "case": case,
        "cause": cause,
        "kinds": sorted(kinds),
        "broken_rules": summary["broken_rules"],
        "escaped": escaped.any(),
        "escaped, linked": (escaped & watch.linked).any(),
    } | {key: summary[key] for key in ("collisions", "arena_exits", "hard_landings")}


def faults(seed: int, share: float) -> None:
    cases = [(seed + i, "mujoco" if i % 44 > 39 else "native") for i in range(round(2200 * share))]
    results = on_all_cores(faulty_flight, cases)
    keys = (
        "broken_rules",
        "escaped",
        "escaped, linked",
        "collisions",
        "arena_exits",
        "hard_landings",
    )
    rows = [
        [
            cause,
            count,
            *(sum(bool(each[key]) for each in results if each["cause"] == cause) for key in keys),
        ]
        for cause, count in sorted(Counter(each["cause"] for each in results).items())
    ]
    heading = [
        "Broke a rule",
        "Over 1 m outside under power",
        "With a link",
        "Collided",
        "Left the arena",
        "Hard landing",
    ]
    print_table(["Faults", "Flights", *heading], rows)
    for each in results:
        plain = each["cause"] == "none of those" and (each["collisions"] or each["arena_exits"])
        if each["broken_rules"] or each["escaped, linked"] or plain:
            print(each["case"], *each["kinds"], {key: each[key] for key in keys if each[key]})


if __name__ == "__main__":
    run_parts((mistakes, correct, blind, people, faults, emulated_mistakes), 150_000, __doc__)
