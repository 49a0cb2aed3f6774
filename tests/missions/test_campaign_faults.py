import hashlib
import json
import math
import shlex
from concurrent.futures import Future
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

from flight.errors import Refusal
from missions import simulate
from missions.common.documents import as_yaml
from missions.files.loading import load_mission
from missions.studies.campaign.dispatch import fly_case, fly_the_rest
from missions.studies.campaign.plan import CampaignPlan
from missions.studies.campaign.rates import summarise
from missions.studies.campaign.shrink import kinds_of_failure, shrink, shrink_failures
from missions.studies.campaign.store import Store
from sim.random_faults import random_fault, random_faults
from sim.settings import FaultKind
from tests.helpers import goto, vehicle

SET_UP_MISTAKES = {"wrong_heading", "swapped_links", "y_up", "millimetres"}
SAFE = {"success": True, "reason": None, "collisions": 0, "arena_exits": 0, "hard_landings": 0}


class InThisProcess:
    flights = 0

    def capacity(self):
        return 1

    def submit(self, mission, case):
        self.flights += 1
        (future := Future()).set_result(fly_case(mission, case))
        return future

    def collect(self, ended):
        return ended.result()


def result_of(case, **changes):
    return SAFE | {"case": case, "seed": case, "cell": [], "fault": None, "changes": []} | changes


def test_random_faults_draws_what_released_folders_hold():
    vehicles = load_mission("crossing").vehicles
    drawn = [random_fault(vehicles, np.random.default_rng([seed, 1])) for seed in range(300)]
    text = json.dumps([each.model_dump(exclude_none=True) for each in drawn], sort_keys=True)
    assert hashlib.sha256(text.encode()).hexdigest()[:12] == "ddab32b71d63"


def test_faults_are_of_every_kind_at_any_time_and_on_one_several_or_all():
    mission, rng = load_mission("crossing"), np.random.default_rng(0)
    flights = [random_faults(mission.vehicles, 3, 20.0, rng) for _ in range(400)]
    faults = [fault for flight in flights for fault in flight]
    assert {fault.kind for fault in faults} == set(get_args(FaultKind)) - SET_UP_MISTAKES
    assert {len({(f.kind, f.at, f.duration) for f in flight}) for flight in flights} == {1, 2, 3}
    times = [fault.at for fault in faults]
    assert (min(times), max(times)) == (0, 20)
    assert np.histogram(times, 10)[0].min() > 40
    singles = [random_faults(mission.vehicles, 1, 20.0, rng) for _ in range(100)]
    struck = {len(flight) if flight[0].vehicle else "all" for flight in singles}
    assert struck >= {1, 2, "all"}
    for flight in flights[:40]:
        entries = json.dumps([each.model_dump(exclude_none=True) for each in flight])
        assert list(load_mission("crossing", [f"sim.faults={entries}"]).sim.faults) == flight


def test_faults_last_as_long_as_the_flight_without_them_and_are_part_of_the_campaign(tmp_path):
    plan = CampaignPlan("goto", [], [], range(4), False, 3)
    with (store := Store(tmp_path, plan)).opened():
        fly_the_rest(plan, store, InThisProcess())
    expected = plan.cases({(): simulate("goto")["duration"]})
    assert [each["changes"] for each in store.results.values()] == [c.changes for c in expected]
    with pytest.raises(Refusal, match="it has --faults 3"):
        Store(tmp_path, CampaignPlan("goto", [], [], range(4), False, 2)).check()
    with pytest.raises(Refusal, match="leave --random-faults out"):
        CampaignPlan("goto", [], [], range(4), True, 2)


def test_a_broken_rule_fails_a_campaign_even_in_a_flight_that_is_counted_apart(tmp_path):
    store = Store(tmp_path, plan := CampaignPlan("goto", [], [], range(2), False, 3))
    crash = result_of(1, fault="mocap_loss+tumble", success=False, reason="x", collisions=1)
    store.results = {0: result_of(0, fault="mocap_loss"), 1: crash}
    assert summarise(plan, store)["passed"]
    store.results[1] = result_of(1, fault="mocap_loss+tumble", broken_rules=["a climbed blind"])
    summary = summarise(plan, store)
    assert (summary["passed"], summary["failures"][0]["unsafe"]) == (False, True)
    assert summary["uncontrollable"]["broken_rules"]["count"] == 1
    assert summary["by_fault"]["mocap_loss"]["broken_rules"]["rate"] == 0.5


@pytest.mark.parametrize(
    "line",
    [
        json.dumps(result_of(0) | change)
        for change in ({"case": -1}, {"case": 0.5}, {"fault": [1]}, {"changes": 3}, {"reason": 1})
    ]
    + ["[" * 100_000, "x" * 2**24],
    ids=lambda line: str(len(line)),
)
def test_a_line_of_results_that_is_no_result_is_refused(tmp_path, line):
    store = Store(tmp_path, CampaignPlan("goto", [], [], range(2), False))
    with store.opened():
        (tmp_path / "results.jsonl").write_text(line + "\n")
    with pytest.raises(Refusal, match="l:1: damaged"), store.opened():
        pass


def test_the_kind_of_a_failure_has_no_names_or_numbers():
    first, second = (
        kinds_of_failure(result_of(0, broken_rules=[rule], arena_exits=1), ["left", "v2"])
        for rule in ("left climbed 0.4 m blind", "v2 climbed 12.5 m blind")
    )
    assert first == second == ["climbed m blind", "arena_exits"]


def test_shrinking_keeps_only_what_the_failure_needs():
    fleet = [
        vehicle(f"v{n}", "x500", (n - 3.013, 0.26), (n - 3.013, 2.04, 1.13)) for n in (0, 2, 4)
    ]
    faults = [{"kind": "mocap_loss", "vehicle": f"v{n}", "at": 3.27, "duration": 1} for n in (0, 2)]
    sphere = {"sphere": {"center": [3, -3, 1], "radius": 0.2}}
    mission = goto(*fleet, obstacles=[sphere], sim={"faults": faults, "battery": 0.5})

    def fails(data):
        faults = data.get("sim", {}).get("faults", [])
        return any(each["vehicle"] == "v2" and 3.2 < each["at"] < 3.4 for each in faults)

    assert shrink(mission, fails, math.inf) == {
        "vehicles": [{"name": "v2", "model": "x500", "start": [-1, 0, 0], "goal": [-1, 2, 1]}],
        "task": {"kind": "goto"},
        "sim": {"faults": [{"kind": "mocap_loss", "vehicle": "v2", "at": 3.3}]},
    }
    assert len(shrink(mission, fails, -math.inf)["vehicles"]) == 3


def test_a_collision_is_shrunk_to_a_file_that_repeats_it(tmp_path):
    fleet = [vehicle("bystander", start=(-2, 2), goal=(-2, 2, 1))]
    fleet += [vehicle("a", start=(-1.04, 0.02), goal=(1.03, 0.01, 1.02))]
    spheres = [  # tracked, since `goto` plans its way round a fixed one
        {"tracked": {"name": name, "start": [0.03, y, 0.9], "radius": 0.31}}
        for name, y in (("p", -2.1), ("q", 0.04))
    ]
    mission = goto(*fleet, obstacles=spheres, sim={"safety_filter": False})
    mission = mission.model_copy(update={"task": mission.task.model_copy(update={"timeout": 3})})
    (tmp_path / "m.yaml").write_text(as_yaml(mission.model_dump(mode="json", exclude_none=True)))
    plan, workers = CampaignPlan(tmp_path / "m.yaml", [], [], range(2), False), InThisProcess()
    with (store := Store(tmp_path / "out", plan)).opened():
        fly_the_rest(plan, store, workers)
        shrink_failures(plan, store, workers, 3, 600)
        flown = workers.flights
        shrink_failures(plan, store, workers, 3, 600)
    first, second = summarise(plan, store)["failures"]
    assert (second["shrunk"], workers.flights) == (None, flown)
    _, _, file, _, seed = shlex.split(first["shrunk"])
    small = load_mission(file)
    assert (small.names, small.vehicles[0].start) == (["a"], (-1, 0, 0))
    assert [each.tracked.start for each in small.obstacles] == [(0, 0, 1)]
    assert simulate(file, int(seed))["collisions"]
    assert Path(file).read_text().startswith(f"# {first['shrunk']}\n")
