"""Identification of hidden airframes and of real flights. Run: python -m benchmarks.identify"""

import itertools
import statistics
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import mission_with, print_machine, print_table
from estimation.identification import ResponseModel
from flight.airframes import AIRFRAMES, Airframe, Lag
from flight.records import Row
from missions.files.mission import Mission
from missions.flying.backends import simulated
from missions.flying.runner import Flight
from missions.flying.scoring import Summary
from missions.results.identify.airframe import identify
from missions.results.identify.sources import read_source
from sim.simulator import Simulator

DATA = Path(__file__).parents[2] / "shared" / "data"
PAIRS = (
    ("flights/nanobench_B2_circle_slow_rep1.csv", "flights/nanobench_B3_figure8_fast_rep1.csv"),
    ("payload/imrc_log202_figure8.csv", "payload/imrc_log203_figure8_fast_dropout.csv"),
)
SEEDS = range(200, 220)
LOAD = {"mass": 0.045, "cable": 0.62}
GUSTS = {"calm": 0.0, "gusts of 0.2 m/s^2": 0.2}
LOADS = {"x500": {"mass": 0.3, "cable": 1.0}, "hummingbird": LOAD}
HOOKS: dict[str, dict[str, Any]] = {
    "8 cm low": {"mismatch": {"hook": 0.08}},
    "`typical`": {"imperfections": "typical"},
}


def hidden_airframe(rng: np.random.Generator) -> Airframe:
    """A Hummingbird whose every fitted value is drawn anew."""
    level = Lag(delay=rng.uniform(0.03, 0.10), time_constant=rng.uniform(0.07, 0.22))
    changes = {
        "horizontal_lag": level,
        "vertical_lag": Lag(delay=0.0, time_constant=rng.uniform(0.03, 0.12)),
        "thrust_gain": rng.uniform(0.88, 1.12),
        "drag": rng.uniform(0.2, 0.8),
    }
    return AIRFRAMES["hummingbird"].model_copy(update=changes)


def fly_hidden(mission: Mission, hidden: Airframe, seed: int, log: Path | None = None) -> Summary:
    """The simulator flies `hidden`, and the stack knows only the mission's airframe."""
    frame = hidden.model_copy(update={"thrust_gain": 1.0})
    mismatch = mission.sim.mismatch.model_copy(update={"thrust": hidden.thrust_gain})
    world = Simulator(
        [vehicle.model_copy(update={"model": frame}) for vehicle in mission.vehicles],
        mission.room(),
        mission.sim.model_copy(update={"mismatch": mismatch}),
        np.random.SeedSequence(seed),
    )
    return Flight(mission, seed, backend=simulated(mission, world)).run(log)


def cargo_error(believed: Airframe, hidden: Airframe, seed: int) -> float:
    vehicle = {"name": "a", "start": [-1, -1, 0], "goal": [0.5, 0.5, 1.2], "load": LOAD}
    mission = mission_with(
        "cargo",
        vehicles=[vehicle | {"model": believed.model_dump()}],
        sim={"disturbance": {"mean": 2, "std": 0.5}},
    )
    summary = fly_hidden(mission, hidden, seed)
    return summary["vehicles"]["a"]["goal_error"] if summary["success"] else np.inf


def _recovered(seed: int, gusts: float) -> dict[str, Any]:
    hidden, known = hidden_airframe(np.random.default_rng(seed)), AIRFRAMES["hummingbird"]
    vehicle = {"name": "a", "model": "hummingbird", "start": [0, 0, 0], "goal": [0, 0, 1.3]}
    mission = mission_with(
        "identify", vehicles=[vehicle | {"load": LOAD}], sim={"disturbance": {"std": gusts}}
    )
    with tempfile.TemporaryDirectory() as folder:
        summary = fly_hidden(mission, hidden, seed, log := Path(folder) / "flight.mcap")
        found = identify(read_source(log), known)
    fitted = found.airframe
    ratios = {
        "Horizontal delay": fitted.horizontal_lag.delay / hidden.horizontal_lag.delay,
        "Horizontal lag": fitted.horizontal_lag.time_constant / hidden.horizontal_lag.time_constant,
        "Vertical delay plus lag": sum(dict(fitted.vertical_lag).values())
        / hidden.vertical_lag.time_constant,
        "Thrust gain": fitted.thrust_gain / hidden.thrust_gain,
        "Drag": fitted.drag / hidden.drag,
        "Cable": found.facts["load"]["cable"] / LOAD["cable"],
    }
    cargo = {"fitted": cargo_error(fitted, hidden, seed)}
    if not gusts:
        cargo["built-in"] = cargo_error(known, hidden, seed)
    return {"ratios": ratios, "cargo": cargo, "flew": summary["success"]}


def hidden_airframes() -> None:
    for air, gusts in GUSTS.items():
        runs = [_recovered(seed, gusts) for seed in SEEDS]
        print(f"{air}: {sum(run['flew'] for run in runs)} of {len(runs)} weaves succeeded\n")
        rows = []
        for name in runs[0]["ratios"]:
            errors = [100 * abs(run["ratios"][name] - 1) for run in runs]
            within = sum(error <= 15 for error in errors)
            rows.append([name, f"{statistics.median(errors):.1f}", f"{max(errors):.1f}", within])
        print_table(["Value", "Median error (%)", "Worst (%)", "Within 15%"], rows)
        rows = []
        for name in runs[0]["cargo"]:
            errors = [100 * run["cargo"][name] for run in runs]
            within = sum(error <= 5 for error in errors)
            rows.append([name, f"{statistics.median(errors):.1f}", f"{max(errors):.1f}", within])
        print_table(["Cargo's airframe", "Median error (cm)", "Worst (cm)", "Within 5 cm"], rows)


def fit_laden(
    model: str, sim: dict[str, Any], seed: int, hook: float = 0.0
) -> tuple[dict[str, Any], Row]:
    """What `identify` reports of a weave with a load, and the simulator's true vehicle."""
    vehicle = {"name": "a", "model": model, "start": [0, 0, 0], "goal": [0, 0, 1.8]}
    vehicle["load"] = LOADS[model] | {"hook": hook}
    arena = {"min": [-3, -3, 0], "max": [3, 3, 3.5]}
    flight = Flight(mission_with("identify", vehicles=[vehicle], sim=sim, arena=arena), seed)
    with tempfile.TemporaryDirectory() as folder:
        flight.run(log := Path(folder) / "flight.mcap")
        return identify(read_source(log), AIRFRAMES[model]).facts, flight.world.bodies[0]


def hooked_loads() -> None:
    rows = []
    for model, physics, case in itertools.product(LOADS, ("native", "mujoco"), HOOKS):
        errors = []
        for seed in SEEDS[:5]:
            facts, true = fit_laden(model, HOOKS[case] | {"physics": physics}, seed)
            ratio = facts["load"]["mass_ratio"] * true["mass"] / true["load_mass"]
            height = (facts["marker_height"] or {"value": 0.0})["value"] - true["marker_height"]
            errors.append(np.abs([100 * (ratio - 1), 1e3 * height]))
        cells = [f"{np.median(column):.1f}, {column.max():.1f}" for column in np.transpose(errors)]
        rows.append([model, physics, case, *cells])
    print_table(["Airframe", "Physics", "Hook", "Mass ratio (%)", "Tracked point (mm)"], rows)


def real_flights() -> None:
    frame, rows = AIRFRAMES["crazyflie"], []
    lags = (*dict(frame.horizontal_lag).values(), *dict(frame.vertical_lag).values())
    for pair in PAIRS:
        flights = {Path(name).stem: read_source(DATA / name).experiment for name in pair}
        for (name, flight), (other_name, other) in zip(
            flights.items(), reversed(flights.items()), strict=True
        ):
            response, ratio = flight.fit().response, 5 / 36.9 if flight.cable else 0.0
            built_in = ResponseModel(*lags, 1 + ratio, 1 + ratio, frame.drag, 0.0, ratio)
            cells = [
                " / ".join(f"{100 * quality.explained:.0f}" for quality in on.quality(model))
                for on, model in ((flight, response), (other, response), (other, built_in))
            ]
            total = response.horizontal_delay + response.horizontal_lag
            fitted = (
                f"{1e3 * total:.0f}",
                f"{response.horizontal_gain:.2f}",
                f"{response.drag:.2f}",
                f"{response.load_ratio:.3f}",
            )
            rows.append([name, *fitted, other_name, *cells])
    heading = ["Fitted to", "Delay plus lag (ms)", "Tilt gain", "Drag (1/s)", "Load"]
    heading += ["Predicts"]
    print_table([*heading, "Its own flight (%)", "The other (%)", "Built-in, the other (%)"], rows)


if __name__ == "__main__":
    print_machine()
    if DATA.exists():
        real_flights()
    hidden_airframes()
    hooked_loads()
