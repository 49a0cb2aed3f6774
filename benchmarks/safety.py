"""Safety in the full simulator: python -m benchmarks.safety [PART] [FIRST_SEED]"""

import sys
from typing import Any

import numpy as np

from benchmarks.common import on_all_cores, print_table
from benchmarks.scenes import Hostile, random_scene
from flight.records import Fault
from missions.files.mission import Mission
from missions.flying.runner import Flight
from missions.flying.scoring import INCIDENTS, Summary
from sim.random_faults import SIZES, UNCONTROLLABLE, WINDOW, random_fault
from sim.settings import InjectedFault, Mocap

FAULT_NAMES = {fault.name.lower() for fault in Fault}
COUNTS = tuple(INCIDENTS.values())
FIRST_SWING = 0.5  # s, a quarter period of the longest cable here
KICKED = "load knocked straight into something"
HEADING = ["Flights", "With a collision", "Left the arena", "Hard landing"]


def with_fault(mission: Mission, fault: InjectedFault) -> Mission:
    return mission.model_copy(update={"sim": mission.sim.model_copy(update={"faults": (fault,)})})


def faulty_flight(seed: int) -> Summary:
    rng = np.random.default_rng(seed)
    mission = random_scene(rng, int(rng.integers(2, 11)))
    fault = random_fault(mission.vehicles, rng)
    return Flight(with_fault(mission, fault), seed).run() | {"fault": fault}


def hostile_flight(seed: int) -> Summary:
    rng = np.random.default_rng(seed)
    return Flight(random_scene(rng, 20, 5.0), seed, behaviour=Hostile(20, rng, 15.0)).run()


def late_flight(seed: int) -> Summary:
    """Latency that grows for good, and that the tracker does not report."""
    rng = np.random.default_rng(seed)
    mission = random_scene(rng, int(rng.integers(2, 11)))
    at, size = rng.uniform(*WINDOW), rng.uniform(*SIZES["growing_latency"])
    sim = mission.sim.model_copy(update={"mocap": Mocap(reports_latency=False)})
    fault = InjectedFault(kind="growing_latency", at=at, size=size)
    return Flight(with_fault(mission.model_copy(update={"sim": sim}), fault), seed).run()


def calm_flight(seed: int) -> Summary:
    rng = np.random.default_rng(seed)
    return Flight(random_scene(rng, int(rng.integers(2, 11))), seed).run()


def blinded_flight(case: tuple[int, float | None]) -> Summary:
    seed, duration = case
    rng = np.random.default_rng(seed)
    at = round(rng.uniform(4, 6), 3)
    fault = InjectedFault(kind="mocap_loss", vehicle="v0", at=at, duration=duration)
    return Flight(with_fault(random_scene(rng, 3), fault), seed).run() | {"fault": fault}


def tally(flights: list[Summary]) -> list[Any]:
    return [len(flights), *(sum(flight[key] > 0 for flight in flights) for key in COUNTS)]


def list_unsafe(flights: list[Summary]) -> None:
    for flight in flights:
        if any(flight[key] for key in COUNTS):
            print(f"seed {flight['seed']}: {flight['reason']}")


def excuse(flight: Summary) -> str | None:
    """Why physics, and not the stack, decided this flight."""
    fault = flight["fault"]
    if fault.kind in UNCONTROLLABLE:
        return str(fault.kind)
    incidents = [event for event in flight["events"] if event["kind"] in INCIDENTS]
    at_once = incidents and all(0 <= event["t"] - fault.at < FIRST_SWING for event in incidents)
    return KICKED if fault.kind == "dangerous_swing" and at_once else None


def faults(first: int) -> None:
    flights = on_all_cores(faulty_flight, range(first, first + 1000))
    others = [flight for flight in flights if excuse(flight) is None]
    rows = [["every other flight", *tally(others)]]
    for kind in (*UNCONTROLLABLE, KICKED):
        rows.append([kind, *tally([flight for flight in flights if excuse(flight) == kind])])
    print_table(["Fault", *HEADING], rows)
    list_unsafe(others)


def hostile(first: int) -> None:
    flights = on_all_cores(hostile_flight, range(first, first + 200))
    closest = min(flight["min_separation"] for flight in flights)
    print_table([*HEADING, "Closest centres (m)"], [[*tally(flights), f"{closest:.2f}"]])
    list_unsafe(flights)


def late(first: int) -> None:
    flights = on_all_cores(late_flight, range(first, first + 200))
    print_table(HEADING, [tally(flights)])
    list_unsafe(flights)


def calm(first: int) -> None:
    flights = on_all_cores(calm_flight, range(first, first + 200))
    alarms = sum(any(e["kind"] in FAULT_NAMES for e in flight["events"]) for flight in flights)
    arrived = sum(flight["success"] for flight in flights)
    print_table([*HEADING, "With any alarm", "All arrived"], [[*tally(flights), alarms, arrived]])
    for flight in flights:
        if not flight["success"]:
            print(f"seed {flight['seed']}: {flight['reason']}")


def mocap(first: int) -> None:
    short = on_all_cores(blinded_flight, [(first + index, 0.149) for index in range(100)])
    long = on_all_cores(blinded_flight, [(first + index, None) for index in range(100)])
    ridden = sum(all(e["kind"] != "response" for e in flight["events"]) for flight in short)
    noticed = max(
        next(e["t"] for e in flight["events"] if e["kind"] == "mocap_loss") - flight["fault"].at
        for flight in short + long
    )
    touchdown = max(flight["vehicles"]["v0"]["touchdown_speed"] for flight in long)
    print_table(
        ["Noticed within (ms)", "149 ms gaps ridden through", "Fastest blind touchdown (m/s)"],
        [[f"{1000 * noticed:.0f}", f"{ridden} of {len(short)}", f"{touchdown:.2f}"]],
    )
    list_unsafe(short + long)


def main() -> None:
    parts = {part.__name__: part for part in (faults, hostile, late, calm, mocap)}
    first = int(sys.argv[2]) if len(sys.argv) > 2 else 600_000
    for name in sys.argv[1:2] or parts:
        parts[name](first)


if __name__ == "__main__":
    main()
