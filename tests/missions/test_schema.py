import json

import pytest
import yaml
from typer.testing import CliRunner

from flight.errors import Refusal
from missions.cli import app
from missions.files.catalogue import built_in_missions
from missions.files.loading import load_mission
from missions.lab.settings import load_lab
from tests.helpers import ROOT

REGENERATE = "for kind in mission lab; do volary schema $kind > docs/$kind.schema.json; done"
ONE = {"name": "a", "start": [0, 0, 0], "goal": [0, 0, 1]}
LAB = {"tracker": {"kind": "vicon", "host": "127.0.0.1"}}
LINKED = {"name": "a", "link": "udpin://127.0.0.1:14550"}


def committed(kind):
    return json.loads((ROOT / "docs" / f"{kind}.schema.json").read_text())


def validator(kind):
    checker = pytest.importorskip("jsonschema").Draft202012Validator
    checker.check_schema(committed(kind))
    return checker(committed(kind))


@pytest.fixture(scope="module")
def missions():
    return validator("mission")


@pytest.mark.parametrize("kind", ["mission", "lab"])
def test_the_published_schema_is_current(kind):
    printed = CliRunner().invoke(app, ["schema", kind]).stdout
    assert json.loads(printed) == committed(kind), f"run: {REGENERATE}"


def test_every_built_in_mission_is_valid(missions):
    for path in built_in_missions().values():
        missions.validate(yaml.safe_load(path.read_text()))


def loads(load, folder, content):
    (folder / "file.yaml").write_text(json.dumps(content))
    try:
        return bool(load(folder / "file.yaml"))
    except Refusal:
        return False


@pytest.mark.parametrize(
    ("valid", "own", "sections"),
    [
        (True, {"model": "x500", "name": "Zoë-1"}, {"sim": {"disturbance": {"mean": 1}}}),
        (True, {"model": {"base": "x500", "vertical_lag": {"delay": 0}}}, {}),
        (True, {"model": "mine.yaml"}, {"version": 1}),
        (False, {"model": "x600"}, {}),
        (False, {"model": {"mass": 1}}, {}),
        (False, {"name": "=1+1"}, {}),
        (False, {"start": [0, 0]}, {}),
        (False, {"max_speed": 1}, {}),
        (False, {}, {"task": {"timeout": 5}}),
        (False, {}, {"task": {"kind": "goto", "policy": "das"}}),
        (False, {}, {"rate": 1000}),
    ],
)
def test_schema_and_loader_agree_on_missions(missions, tmp_path, valid, own, sections):
    (tmp_path / "mine.yaml").write_text("base: x500")
    content = {"vehicles": [ONE | own], "task": {"kind": "goto"}} | sections
    assert missions.is_valid(content) == loads(load_mission, tmp_path, content) == valid


@pytest.mark.parametrize(
    ("valid", "own"),
    [
        (True, {"body": "Drone 1", "load": {"name": "b", "offset": [0, 0, 0.1]}}),
        (False, {"body": {"offset": [0, 0, 0]}}),
        (False, {"link_delay": 1}),
    ],
)
def test_schema_and_loader_agree_on_lab_files(tmp_path, valid, own):
    content = LAB | {"vehicles": [LINKED | own]}
    assert validator("lab").is_valid(content) == loads(load_lab, tmp_path, content) == valid
