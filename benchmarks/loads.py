"""Deliveries and load trajectories, on true state: python -m benchmarks.loads [PART ...]"""

import math
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import on_all_cores, print_table, run_parts
from benchmarks.imperfect import FAULTS, PHYSICS
from benchmarks.load_scenes import EIGHTS, MODELS, SCENES
from estimation.estimator import StateEstimator
from estimation.recordings.reader import read_recording
from estimation.tuning import Tuning
from flight.errors import Refusal
from flight.records import Tick
from flight.vehicles import Load, Vehicle, fleet_table
from missions.files.mission import Mission
from missions.flying.runner import Flight

PAYLOAD = Path(__file__).parents[2] / "shared/data/payload"

Case = tuple[str, str, str, int, dict[str, Any]]
Result = dict[str, Any]


class Watch:
    """The first vehicle's true and estimated state in each tick, and the flight's summary."""

    def __init__(self, mission: Mission, seed: int) -> None:
        began, rows = time.process_time(), list[Any]()
        self.flight, self._rows = Flight(mission, seed), rows
        self.planning = time.process_time() - began
        self.summary = self.flight.run(observers=[self])
        self.t = np.array([row[0] for row in rows])
        self.truth, self.estimates = (
            np.frombuffer(b"".join(row[k] for row in rows), layout)
            for k, layout in enumerate(self._layouts, 1)
        )
        self.times = {event["kind"]: event["t"] for event in self.summary["events"]}

    def observe(self, tick: Tick) -> None:
        truth = self.flight.world.truth()
        self._layouts = truth.dtype, tick.estimates.dtype
        self._rows.append((tick.t, truth[:1].tobytes(), tick.estimates[:1].tobytes()))

    def swing_error(self) -> float:
        """RMS of the angle between the true cable and the estimated one, while the load hangs."""
        ways = [each["load_position"] - each["position"] for each in (self.truth, self.estimates)]
        angles = np.arctan2(
            np.linalg.norm(np.cross(*ways), axis=1), np.sum(ways[0] * ways[1], axis=1)
        )
        return math.degrees(math.sqrt(np.mean(angles[self.estimates["tension"] > 0] ** 2)))

    def route_error(self, mission: Mission) -> float:
        """RMS at the route's own times, over the laps at full speed."""
        task: Any = mission.task
        route, clock = task.file.trajectory(), self.t - self.times["trajectory_began"]
        scored = np.abs(clock - 0.5 * route.duration) < 0.25 * route.duration
        errors = self.truth["load_position"][scored] - route(clock[scored])
        errors[:, 2] -= 1.0
        return math.sqrt(np.mean(np.sum(errors**2, axis=1)))


def fly(case: Case) -> Result:
    name, model, physics, seed, options = case
    try:
        mission = SCENES[name](model, physics, np.random.default_rng(seed), **options)
        watch = Watch(mission, seed)
    except Refusal as refusal:
        return {"case": case, "reason": f"refused: {refusal}", "faults": []}
    summary = watch.summary
    kinds = [event["kind"] for event in summary["events"]]
    loads = [each["load"] for each in summary["vehicles"].values()]
    result = {"case": case, "reason": summary["reason"], "faults": sorted(set(kinds) & FAULTS)}
    result |= {"planning": watch.planning, "tick": summary["tick_ms"]["p99"]}
    if summary["success"]:
        result |= {"time": summary["task_time"], "retries": kinds.count("set_down_again")}
        result |= {"swing": watch.swing_error(), "speed": max(e["set_down_speed"] for e in loads)}
        if name == "eight":
            result["error"] = watch.route_error(mission)
        elif name == "weighing":
            result |= _weighing_errors(watch, mission)
        else:
            result["error"] = max(each["error"] for each in loads)
    return result


def _weighing_errors(watch: Watch, mission: Mission) -> Result:
    body, vehicle = watch.flight.world.bodies[0], mission.vehicles[0]
    learned = watch.summary["vehicles"][vehicle.name]["learned"]
    return {
        "cable": abs(learned["cable"] / body["cable"] - 1),
        "mass": abs(learned["load_mass"] / body["load_mass"] - 1),
    }


def _spread(results: list[Result], key: str, unit: float = 1.0) -> str:
    values = [unit * each[key] for each in results if key in each] or [math.nan]
    return f"{np.mean(values):.2f}, {np.max(values):.2f}"


def _table(
    name: str,
    variants: list[tuple[str, dict[str, Any]]],
    seeds: range,
    limits: dict[str, float],
    shown: dict[str, float],
) -> None:
    """How many flights succeed and are under each of `limits`; the mean and worst of `shown`."""
    rows, troubles = [], []
    for model, options in variants:
        for physics in PHYSICS:
            results = on_all_cores(fly, [(name, model, physics, seed, options) for seed in seeds])
            troubles += [
                f"{model}, {physics}, seed {each['case'][3]}: {key} {each[key]:.3f}"
                for each in results
                for key, most in limits.items()
                if each.get(key, 0) >= most
            ]
            good = [each for each in results if not each["reason"]]
            under = [sum(each[key] < most for each in good) for key, most in limits.items()]
            spreads = [_spread(results, key, unit) for key, unit in shown.items()]
            label = " ".join([model, *(f"{key}={value}" for key, value in options.items())])
            rows.append([label, physics, f"{len(good)} of {len(results)}", *under, *spreads])
            troubles += [
                f"{label}, {physics}, seed {each['case'][3]}: {each['reason'] or each['faults']}"
                for each in results
                if each["reason"] or each["faults"]
            ]
    heading = [f"{key} < {most:g}" for key, most in limits.items()]
    heading += [f"{key} x {unit:g}: mean, worst" for key, unit in shown.items()]
    print_table([name, "Physics", "Succeeded", *heading], rows)
    print(*troubles, sep="\n", flush=True)


def _seeds(seed: int, count: float) -> range:
    return range(seed, seed + math.ceil(count))


def _each(**options: Any) -> list[tuple[str, dict[str, Any]]]:
    return [(model, options) for model in MODELS]


def rooms(seed: int, share: float) -> None:
    shown = {"error": 100, "speed": 1, "retries": 1, "time": 1, "planning": 1, "tick": 1}
    _table("room", _each(), _seeds(seed, 100 * share), {"error": 0.03, "speed": 0.3}, shown)


def pearl(seed: int, share: float) -> None:
    variants, shown = _each(controller="cargo"), {"error": 100, "time": 1}
    _table("room", variants, _seeds(seed, 5 * share), {"error": 0.03}, shown)


def rover(seed: int, share: float) -> None:
    shown = {"error": 100, "speed": 1, "time": 1}
    _table("rover", _each(), _seeds(seed, 20 * share), {"error": 0.05}, shown)


def door(seed: int, share: float) -> None:
    variants = [("crazyflie", {}), ("hummingbird", {})]
    shown = {"error": 100, "time": 1, "planning": 1, "tick": 1}
    _table("door", variants, _seeds(seed, 20 * share), {"error": 0.03}, shown)


def eights(seed: int, share: float) -> None:
    variants = [
        (model, {"eight": eight, "of": of})
        for eight in EIGHTS
        for model in ("hummingbird", "x500")
        for of in ("load", "vehicle")
    ]
    _table("eight", variants, _seeds(seed, 5 * share), {}, {"error": 100})


def window(seed: int, share: float) -> None:
    _table("window", _each(), _seeds(seed, 20 * share), {}, {"error": 100, "planning": 1})


def unmarked(seed: int, share: float) -> None:
    limits, shown = {"error": 0.06, "swing": 2.0}, {"error": 100, "swing": 1, "speed": 1}
    _table(
        "room",
        _each(tracked=False) + _each(tracked=False, gusts=0.0),
        _seeds(seed, 20 * share),
        limits,
        shown,
    )


def weighing(seed: int, share: float) -> None:
    limits, shown = {"cable": 0.05, "mass": 0.05}, {"cable": 100, "mass": 100}
    variants = _each(tracked=True) + _each(tracked=False)
    _table("weighing", variants, _seeds(seed, 10 * share), limits, shown)


def recorded_swing_error(path: Path, ratio: float = 5 / 37, pull: bool = True) -> float:
    """RMS degrees with the load's columns hidden. With no `pull`, it is taken to hang straight."""
    recording = read_recording(path, None)
    fleet = fleet_table(
        [
            Vehicle(
                name="a", start=(0, 0, 0), load=Load(mass=ratio * 0.029, cable=0.5, tracked=False)
            )
        ],
        [0.0],
    )
    columns, errors = recording.columns, []
    tuning = Tuning(
        columns.position_noise, columns.timing_jitter, columns.resolution, follow_jumps=True
    )
    estimator, last = StateEstimator(fleet, tuning, aloft=True), np.zeros(3)
    for t, poses, telemetry in zip(
        recording.times.tolist(), recording.poses, recording.telemetry, strict=True
    ):
        estimate = estimator.update(t, poses[:1], telemetry)[0]
        ours = estimate["load_position"] - estimate["position"] if pull else np.array([0, 0, -1.0])
        true = poses["position"][1] - estimate["position"]
        fresh, last = (
            poses["seen"][1] and (poses["position"][1] != last).any(),
            poses["position"][1],
        )
        if fresh:  # one log's load freezes for a while
            errors.append(math.atan2(np.linalg.norm(np.cross(ours, true)), ours @ true))
    return math.degrees(math.sqrt(np.mean(np.square(errors))))


def recorded(seed: int, share: float) -> None:
    rows = [
        [path.name, *(f"{recorded_swing_error(path, pull=pull):.1f}" for pull in (True, False))]
        for path in sorted(PAYLOAD.glob("*.csv"))
    ]
    print_table(["Log", "Swing error (deg RMS)", "If taken to hang straight"], rows)


if __name__ == "__main__":
    run_parts(
        (rooms, pearl, rover, door, eights, window, unmarked, weighing, recorded), 720_000, __doc__
    )
