"""Files that users hold open whole. What is stored is pinned exactly, what is computed loosely."""

import json
import lzma
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from mcap.writer import Writer
from typer.testing import CliRunner

from estimation.rationality import Committee
from flight.errors import Refusal
from missions.cli import app
from missions.files.loading import load_mission
from missions.flying.runner import Flight
from missions.lab.settings import load_lab
from missions.results.flight_log import FlightLog
from missions.studies.campaign.plan import CampaignPlan
from missions.studies.campaign.rates import summarise
from missions.studies.campaign.store import Store
from planning.hybrid.policy import forward
from tests.helpers import ROOT

SAMPLES = Path(__file__).with_name("v1")
NEWER = "this release reads version 1, not 2"


@pytest.fixture(autouse=True)
def _among_copies(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SAMPLES, tmp_path / "v1"))


def volary(*arguments):
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def read(name):
    text = Path(name).read_text()
    return json.loads(text) if name.endswith(".json") else yaml.safe_load(text)


def leaves(value, place=()):
    if not (value and isinstance(value, dict | list | tuple)):
        return {place: value}
    entries = value.items() if isinstance(value, dict) else enumerate(value)
    return {at: leaf for key, inner in entries for at, leaf in leaves(inner, (*place, key)).items()}


def assert_holds(opened, stored):
    """Every stored value is there, under the same keys. A later release may have more."""
    found = leaves(opened.model_dump(mode="json") if hasattr(opened, "model_dump") else opened)
    stored = leaves(stored)
    assert {place: found.get(place, "missing") for place in stored} == stored


def test_mission_airframe_and_pearl_policy():
    mission, stored = load_mission("mission.yaml"), read("mission.yaml")
    stored["rovers"] = [stored["vehicles"].pop()]
    stored["task"]["weights"] = read("pearl-policy.json")
    stored["vehicles"][0]["model"] = airframe = read("airframe.yaml")
    del airframe["version"]
    assert_holds(mission, stored)
    assert mission.vehicles[0].model.horizontal_lag.delay == 0.047
    assert mission.task.weights.skills[1].weights["level position*position"] == -735.2653502610331


def test_the_mission_flies_as_it_did_and_its_summary_has_every_key():
    flight, stored = Flight(load_mission("mission.yaml"), seed=7), read("run/summary.json")
    summary = flight.run(Path("again.mcap"))
    assert summary["success"]
    assert summary["task_time"] == pytest.approx(2.48, abs=1)
    assert set(summary["events"][0]) >= set(stored.pop("events")[0])
    found = leaves(summary)
    for place, value in leaves(stored).items():
        assert isinstance(found[place], type(value)), place


def test_lab():
    stored = read("lab.yaml")
    for entry in (*stored["vehicles"], *stored["rovers"], *stored["obstacles"]):
        entry |= {key: {"name": entry[key]} for key in ("body", "load") if key in entry}
    assert_holds(load_lab(Path("lab.yaml")), stored)
    used = load_lab(Path("lab.yaml"), load_mission("mission.yaml"))
    assert [body.name for body in used.bodies()] == ["a", "a.load", "helmet", "cart"]


def test_log():
    log = FlightLog(Path("run"))
    ticks = list(log.ticks())
    assert (len(ticks), log.complete, log.seed, log.rehearsals) == (263, True, 7, 1)
    assert_holds(log.mission, json.loads(log.header["mission"]))
    assert_holds(log.sensing, json.loads(log.header["sensing"]))
    assert log.summary == read("run/summary.json")
    assert (len(ticks[100].rows), sum(len(tick.notes) for tick in ticks)) == (10, 25)
    kinds = [event.kind for tick in ticks for event in tick.events]
    assert kinds == [event["kind"] for event in log.summary["events"]]


def test_log_exports():
    rows, truth = (volary("export", "run", *flag).splitlines() for flag in ([], ["--truth"]))
    assert (len(rows), rows[0]) == (527, "t,name,phase,x,y,z,vx,vy,vz,load_x,load_y,load_z")
    assert rows[199:201] == [
        "3.960000,a,task,-0.089814,-0.139959,1.337018,0.379741,0.052429,0.390798,"
        "-0.027763,-0.059823,0.846814",
        "3.960000,cart,task,0.163262,0.082767,-0.000152,-0.547860,-0.327347,-0.014304,,,",
    ]
    assert truth[199].startswith("3.960000,a,task,-0.089685,-0.138689,1.336437,0.380549,")


def test_log_reports():
    page = Path(volary("report", "run").strip()).read_text()
    for words in ("rendezvous, seed 7", "The mission succeeded", "mocap_loss", "0.0476", "<img"):
        assert words in page


def test_log_replays():
    found = json.loads(volary("replay", "run", "--json"))
    assert (found["samples"], found["complete"]) == (263, True)
    assert found["difference_from_log"] < 0.002  # m
    figures = {"velocity_rms": 0.029, "cable": 0.5, "peak_swing": 0.313, "peak_swing_rate": 1.36}
    assert {key: found["vehicles"]["a"][key] for key in figures} == pytest.approx(figures, rel=0.1)
    assert found["setpoints"]["ticks_not_replayed"] < 10
    # Today's controllers are stiffer, and lift a load otherwise. It says so.
    assert not found["setpoints"]["identical"]
    assert 0 < found["setpoints"]["vehicles"]["a"]["rms"] < 2
    assert found["setpoints"]["vehicles"]["cart"]["rms"] < 0.2


def test_column_map():
    header, *rows = volary("export", "run", "--truth").splitlines()
    Path("flight.csv").write_text("\n".join([header, *(row for row in rows[150:] if ",a," in row)]))
    found = json.loads(volary("replay", "flight.csv", "--columns", "columns.yaml", "--json"))
    (vehicle,) = found["vehicles"].values()
    assert (found["samples"], vehicle["cable"]) == (188, pytest.approx(0.5, abs=0.02))


def test_masac_policy():
    policy = load_mission("hybrid", ["task.weights=masac-policy.json"]).task.weights
    assert_holds(policy, read("masac-policy.json"))
    outputs = forward([layer.arrays() for layer in policy.layers], np.linspace(-1, 1, 24))
    assert outputs == pytest.approx([0.0265156, -0.0276641, -0.1840392, 0.1750696], abs=1e-6)


def test_masac_checkpoint_also_from_before_a_setting_existed_but_not_a_newer_one():
    Path("v1.npz").write_bytes(lzma.decompress(Path("masac.checkpoint.npz.xz").read_bytes()))
    with np.load("v1.npz") as stored:
        header = json.loads(str(stored["header"]))
        older = {key: value for key, value in header.items() if key != "tau"}
        for name, changed in (("older", older), ("newer", header | {"version": 2})):
            np.savez(name, **{**stored, "header": json.dumps(changed)})
        np.savez_compressed("padded", **{**stored, "header": json.dumps(header) + " " * 2**20})
    paths = [Path(f"{name}.npz").resolve() for name in ("v1", "older", "newer", "padded")]
    command = [sys.executable, "-m", "tests.formats.checkpoints", *paths]
    v1, older, newer, padded = json.loads(subprocess.check_output(command, cwd=ROOT))
    pinned = {"episodes": 80, "actor": 19.03516, "temperatures": 9.23162, "goals": 1165.85}
    assert v1 == older == pytest.approx(pinned, rel=1e-5)
    assert newer.endswith(f"newer.npz: {NEWER}")
    assert "not a readable checkpoint" in padded  # it unpacks to more than any header


def test_rationality_classifier():
    classifier = load_mission("urban", ["task.classifier=rationality.json"]).task.classifier
    assert_holds(classifier, read("rationality.json"))
    latent = Committee(classifier).latent(0, classifier.experts[1].segments[:1])
    assert np.ravel(latent) == pytest.approx([-1.8665, 4.2024], rel=1e-3)


def test_trajectory():
    route = load_mission("trajectory", ["task.waypoints=", "task.file=trajectory.csv"]).task.file
    stored = np.loadtxt("trajectory.csv", delimiter=",", skiprows=1, usecols=range(25))
    assert np.array_equal(np.array(route.rows)[:, :25], stored)
    assert stored[:, 0].sum() == pytest.approx(17.47, abs=0.005)


def campaign(seeds=2):
    sweeps = ["task.timeout=0.5,20"]
    plan = CampaignPlan(
        "campaign/mission-1.yaml", [], sweeps, range(1, 1 + seeds), random_faults=True
    )
    return plan, Store(Path("campaign"), plan)


def test_campaign_sums_up_as_it_did_and_can_be_extended():
    plan, store = campaign()
    assert_holds(plan.missions["task.timeout=0.5",], read("campaign/mission-1.yaml"))
    with store.opened():
        found = leaves(summarise(plan, store))
    stored = leaves(read("campaign/summary.json"))
    assert {place: found[place] for place in stored} == pytest.approx(stored)
    plan, store = campaign(seeds=3)
    with store.opened():
        assert [case.seed for case in plan.cases() if case.number not in store.results] == [3, 3]


@pytest.mark.parametrize(
    ("name", "open_it"),
    [
        ("mission.yaml", lambda: load_mission("mission.yaml")),
        ("airframe.yaml", lambda: load_mission("mission.yaml")),
        ("pearl-policy.json", lambda: load_mission("mission.yaml")),
        ("lab.yaml", lambda: load_lab(Path("lab.yaml"))),
        ("masac-policy.json", lambda: load_mission("hybrid", ["task.weights=masac-policy.json"])),
        ("rationality.json", lambda: load_mission("urban", ["task.classifier=rationality.json"])),
        ("campaign/campaign.json", lambda: campaign()[1].check()),
    ],
)
def test_a_newer_version_is_refused_as_that_whatever_else_it_holds(name, open_it):
    Path(name).write_text(json.dumps(read(name) | {"version": 2, "novelty": 1}))
    with pytest.raises(Refusal, match=rf"^{re.escape(name)}.*{NEWER}$"):
        open_it()


def test_a_newer_log_is_refused():
    with Path("newer.mcap").open("wb") as stream:
        writer = Writer(stream)
        writer.start()
        writer.add_metadata("volary", FlightLog(Path("run")).header | {"version": "2"})
        writer.finish()
    for command in ("export", "report", "replay"):
        with pytest.raises(Refusal, match=r"^newer\.mcap: log format 2 needs a newer Volary"):
            volary(command, "newer.mcap")
