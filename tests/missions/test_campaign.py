import json
import shlex
import signal
import subprocess
import time
from pathlib import Path

import pytest
from scipy.stats import binomtest

from flight.errors import Refusal
from missions.studies.campaign.dispatch import fly_case
from missions.studies.campaign.plan import CampaignPlan, parse_sweep
from missions.studies.campaign.rates import rate, summarise
from missions.studies.campaign.store import FIGURES, Store, own_folder
from tests.helpers import VOLARY, volary, volary_in_process

pytestmark = pytest.mark.usefixtures("cargo_run")  # so that the kernels are compiled

TWELVE = ("campaign", "goto", "--seeds", "12", "--random-faults")


def results(folder):
    lines = (folder / "results.jsonl").read_text().splitlines()
    return sorted(map(json.loads, lines), key=lambda result: result["case"])


@pytest.mark.parametrize(("count", "flights"), [(0, 1000), (3, 17), (25, 25)])
def test_intervals_agree_with_scipy(count, flights):
    ours, theirs = rate(count, flights), binomtest(count, flights).proportion_ci()
    assert (ours["low"], ours["high"]) == pytest.approx((theirs.low, theirs.high))


def test_a_sweep_takes_numbers_and_lists():
    assert parse_sweep("a.b=1, 2e-1,[1,2,3]") == ["a.b=1", "a.b=2e-1", "a.b=[1, 2, 3]"]


def test_random_faults_cover_every_kind_that_the_fleet_can_have():
    kinds = {
        name: {case.fault for case in CampaignPlan(name, [], [], range(300), True).cases()}
        for name in ("goto", "crossing")
    }
    assert len(kinds["crossing"]) == 18
    lacking = {"swapped_identities", "load_marker_loss", "dangerous_swing", "dropped_load"}
    assert kinds["crossing"] - kinds["goto"] == lacking


def test_a_sweep_gives_rates_for_each_cell(tmp_path):
    sweeps = (
        "--sweep",
        "task.timeout=0.5,30",
        "--sweep",
        "vehicles.a.model=crazyflie,x500",
        "--shrink",
        0,
    )
    result = volary("campaign", "goto", "--seeds", 3, *sweeps, "--json", cwd=tmp_path)
    summary = json.loads(result.stdout)
    assert result.returncode == 1
    assert [cell["success"]["count"] for cell in summary["by_cell"].values()] == [0, 0, 3, 3]
    assert (summary["overall"]["success"]["rate"], len(summary["failures"])) == (0.5, 6)
    again = volary_in_process("campaign", "goto", "--seeds", 3, *sweeps, cwd=tmp_path)
    assert "Resuming: 12 of 12" in again.stderr
    assert "50.0% (21.1-78.9)" in again.stdout


def test_the_command_for_a_failure_repeats_it_exactly(tmp_path):
    arguments = (
        "crossing",
        "--seeds",
        4,
        "--random-faults",
        "--shrink",
        0,
        "--out",
        "my folder",
        "--json",
    )
    flown = volary_in_process("campaign", *arguments, "--jobs", 1, cwd=tmp_path)
    failure = json.loads(flown.stdout)["failures"][0]
    repeated = json.loads(
        volary_in_process(*shlex.split(failure["command"])[1:], "--json", cwd=tmp_path).stdout
    )
    first = results(tmp_path / "my folder")[failure["seed"]]
    assert (repeated["reason"], repeated["vehicles"]) == (first["reason"], first["vehicles"])
    other = volary_in_process("campaign", "goto", "--out", "my folder", cwd=tmp_path)
    assert (other.returncode, "a different campaign" in other.stderr) == (2, True)


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("campaign") / "whole"
    assert volary_in_process(*TWELVE, "--out", folder, "--jobs", 2).returncode == 0
    return results(folder)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_campaign_resumes_to_the_same_results(number, uninterrupted, tmp_path):
    arguments = [*TWELVE, "--out", tmp_path / "cut", "--jobs", "1"]
    log = tmp_path / "cut" / "results.jsonl"
    with subprocess.Popen([VOLARY, *arguments], stdout=subprocess.PIPE) as process:
        while not (log.exists() and log.read_text().count("\n") >= 2):
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(number)
        process.communicate(timeout=60)  # ends only when no worker is left holding the pipe
    assert len(results(tmp_path / "cut")) < 12
    with log.open("a") as stream:
        stream.write('{"case": 3')
    assert volary_in_process(*arguments).returncode == 0
    assert results(tmp_path / "cut") == uninterrupted


def test_a_case_is_the_flight_of_volary_fly_also_if_its_behaviour_draws_numbers(cargo_run):
    plan = CampaignPlan("cargo", [], [], range(3, 4), False)
    result = fly_case(plan.missions[()].model_dump_json(), next(plan.cases()))
    flown = json.loads(cargo_run[1].stdout)
    assert {key: result[key] for key in FIGURES} == {key: flown[key] for key in FIGURES}


def test_a_summary_does_not_depend_on_the_order_of_arrival(tmp_path):
    plan, summaries = CampaignPlan("crossing", [], ["rate=50,100"], range(9), True), []
    made = [
        dict.fromkeys(FIGURES, case.number % 3)
        | {"case": case.number, "seed": case.seed, "cell": case.cell}
        | {"broken_rules": [], "fault": case.fault, "changes": case.changes}
        for case in plan.cases()
    ]
    for arrivals in (made, made[::-1]):
        store = Store(tmp_path, plan)
        store.results = {result["case"]: result for result in arrivals}
        summaries.append(json.dumps(summarise(plan, store)))
    assert summaries[0] == summaries[1]


def test_a_campaign_begun_before_a_setting_existed_is_found_and_taken_up(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan, folder = CampaignPlan("goto", [], [], range(2), False), Path("campaigns/goto-0123abcd")
    with Store(folder, plan).opened():
        stored = json.loads((folder / "campaign.json").read_text())
    del stored["cells"][0][1]["safety"]["hold_timeout"]
    (folder / "campaign.json").write_text(json.dumps(stored, sort_keys=True))
    assert own_folder(plan, "goto") == folder
    Store(folder, plan).check()
    changed = CampaignPlan("goto", ["safety.hold_timeout=4"], [], range(2), False)
    assert own_folder(changed, "goto") != folder
    with pytest.raises(Refusal, match=r"different campaign \(its safety.hold_timeout differs\)"):
        Store(folder, changed).check()


@pytest.mark.parametrize(
    ("name", "cause"), [("campaign.json", "json: it is damaged"), ("results.jsonl", "l:1: damaged")]
)
def test_a_damaged_folder_is_refused_and_left_as_it_is(tmp_path, name, cause):
    store = Store(tmp_path, CampaignPlan("goto", [], [], range(2), False))
    with store.opened():
        (tmp_path / name).write_text('{"case": 0}\n')
    with pytest.raises(Refusal, match=cause), store.opened():
        pass
    assert (tmp_path / name).read_text() == '{"case": 0}\n'
