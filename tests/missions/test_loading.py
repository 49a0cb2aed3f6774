import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flight.errors import Refusal
from missions.files.loading import load_mission
from missions.files.mission import Mission

CLEAN = """\
version: 1
arena: {min: [-4, -4, 0], max: [4, 4, 3]}
vehicles:
  - name: a
    model: hummingbird
    start: [-1, -1, 0]
    goal: [0.5, 0.5, 1.2]
    load: {mass: 0.045, cable: 0.62}
  - name: b
    model: x500
    start: [2, -2, 0]
    goal: [-2, -2, 2]
    load: {mass: 0.2, cable: 1}
obstacles:
  - sphere: {center: [2, 2, 1], radius: 0.4}
  - box: {min: [-3, 2, 0], max: [-2, 3, 3]}
task:
  kind: cargo
  timeout: 30
sim:
  disturbance: {mean: [2, 2, 2], std: 0.5}
  faults:
    - {kind: mocap_loss, vehicle: a, at: 6, duration: 3}
"""


def load(folder, content, *changes):
    path = folder / "m.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_mission(path, changes)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("timeout", "timout", "19: task.timout: unknown key; did you mean timeout?"),
        ("vehicles", "vehicels", "3: vehicels: unknown key; did you mean vehicles?"),
        ("cable: 1", "cabel: 1", "13: vehicles[1].load.cabel: unknown key; did you mean cable?"),
        ("std: 0.5", "std: .nan", "21: sim.disturbance.std: must be a finite number, not '.nan'"),
        ("[0.5, 0.5,", "[0.5, NaN,", "7: vehicles[0].goal[1]: must be a finite number"),
        ("timeout: 30", "timeout: 1e999", "19: task.timeout: must be a finite number"),
        ("mass: 0.2", "mass: true", "13: vehicles[1].load.mass: must be a finite number"),
        ("mass: 0.2", "mass: -1", "13: vehicles[1].load.mass: must be greater than 0"),
        ("[0.5, 0.5,", "[5, 0.5,", "7: vehicles[0].goal: outside the arena; x must be from"),
        ("0.5, 1.2]", "0.5, 0.5]", "7: vehicles[0].goal: too near the edge of the arena; z must"),
        ("[0.5, 0.5,", "[2, 2,", "7: vehicles[0].goal: inside an obstacle, obstacles[0]"),
        ("[0.5, 0.5,", "[-2.5, 2.5,", "7: vehicles[0].goal: inside an obstacle, obstacles[1]"),
        ("[0.5, 0.5, 1.2]", "[2, 2, 2.1]", "7: vehicles[0].goal: too near obstacles[0]"),
        ("[-2, -2, 2]", "[0.5, 0.5, 2.8]", "too near the goal of a"),
        ("[2, -2, 0]", "[-1, -1.4, 0]", "11: vehicles[1].start: the vehicle overlaps vehicle a"),
        ("[2, -2, 0]", "[2, 2, 0]", "11: vehicles[1].start: obstacles[0] is in the way"),
        ("[2, -2, 0]", "[2, -9, 0]", "11: vehicles[1].start: the vehicle is not inside the arena"),
        ("[2, -2, 0]", "[2, -2, 1]", "11: vehicles[1].start: a vehicle starts on the floor"),
        ("[2, -2, 0]", "[2, -2]", "11: vehicles[1].start[2]: a value is missing"),
        ("name: b", "name: A", "9: vehicles[1].name: another vehicle is already named A"),
        ("name: b", "name: <script>", "9: vehicles[1].name: a name is"),
        ("name: b", "name: =1+1", "9: vehicles[1].name: a name is"),
        ("mass: 0.045", "mass: 0.7", "8: vehicles[0].load.mass: a cannot lift 0.7 kg"),
        ("x500", "x5000", "10: vehicles[1].model: unknown airframe 'x5000'"),
        ("x500", "mine.yaml", "10: vehicles[1].model: there is no file"),
        ("kind: cargo", "kind: carg", "17: task: unknown kind 'carg'"),
        (
            "    load: {mass: 0.2, cable: 1}\n",
            "",
            "9: vehicles[1].load: the cargo task needs a load",
        ),
        ("    goal: [-2, -2, 2]\n", "", "9: vehicles[1].goal: this task needs a goal"),
        ("vehicle: a", "vehicle: c", "23: sim.faults[0].vehicle: no vehicle is named c"),
        ("max: [4, 4, 3]", "max: [4, -4, 3]", "2: arena: min y (-4) must be below max y (-4)"),
        ("version: 1", "version: 2", "1: version: this release reads version 1, not 2"),
        ("timeout: 30", "timeout: 30\n  Timeout: 9", "20: task.timeout: this key appears twice"),
        ("  timeout", "\ttimeout", "19: not valid YAML: indent with spaces"),
        ("sim:", "---\nsim:", "21: a file holds one document"),
        (CLEAN, "", "m.yaml: the file is empty"),
        (CLEAN, "a: " + "[" * 5000, "nested deeper than the limit of 16"),
        (CLEAN, "#" * 2**21, "larger than the limit of 1 MiB"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_mission_is_refused_with_its_place_and_cause(tmp_path, old, new, message):
    with pytest.raises(Refusal, match=re.escape(message)) as refusal:
        load(tmp_path, CLEAN.replace(old, new))
    assert str(refusal.value).startswith(str(tmp_path / "m.yaml"))
    assert "\n" not in str(refusal.value)


def test_an_alias_bomb_is_refused(tmp_path):
    lines = ["k0: &a0 [1, 1]"] + [f"k{n}: &a{n} [{f'*a{n - 1}, ' * 9}1]" for n in range(1, 12)]
    with pytest.raises(Refusal, match="more values than the limit"):
        load(tmp_path, "\n".join(lines))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        ("# café\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.replace("0.045", "45e-3"),
        CLEAN.replace("kind: cargo", "Kind: CARGO").replace("x500", "X500"),
        CLEAN.replace("[2, 2, 2]", "2"),
        CLEAN.replace("  kind: cargo", "  <<: {kind: cargo, timeout: 1}"),
        "---\n" + CLEAN.replace("version: 1\n", "safety:\n") + "---\n",
    ],
    ids=range(9),
)
def test_a_file_as_people_save_it_reads_as_the_clean_one(tmp_path, content):
    assert load(tmp_path, content) == load(tmp_path, CLEAN)


def test_names_that_yaml_would_take_for_other_things_stay_text(tmp_path):
    renamed = CLEAN.replace("name: b", "name: no").replace(": a", ": 01")
    assert load(tmp_path, renamed).names == ["01", "no"]


def test_a_resolved_mission_reads_back_whole(tmp_path):
    mission = load(tmp_path, CLEAN)
    assert Mission.model_validate_json(mission.model_dump_json()) == mission
    assert load(tmp_path, mission.model_dump_json()) == mission


def test_an_airframe_of_ones_own(tmp_path):
    (tmp_path / "mine.yaml").write_text("base: x500\nmass: 1.5\nhorizontal_lag: {delay: 0.2}\n")
    frame = load(tmp_path, CLEAN.replace("x500", "mine.yaml")).vehicles[1].model
    assert (frame.mass, frame.arm) == (1.5, 0.246)
    assert (frame.horizontal_lag.delay, frame.horizontal_lag.time_constant) == (0.2, 0.15)
    (tmp_path / "mine.yaml").write_text("base: x500\nmas: 1.5\n")
    with pytest.raises(Refusal, match=r"mine.yaml:2: .*did you mean mass"):
        load(tmp_path, CLEAN.replace("x500", "mine.yaml"))


def test_set_changes_any_value(tmp_path):
    changes = (
        "vehicles.b.load.cable=0.8",
        "vehicles[0].goal=[1, 0, 2]",
        "vehicles.0.model.mass=0.6",
        "safety.margin=2e-1",
        "task.policy=DAS",
        "sim.faults=",
    )
    mission = load(tmp_path, CLEAN, *changes)
    a, b = mission.vehicles
    assert (b.load.cable, a.goal, a.model.mass, a.model.arm) == (0.8, (1, 0, 2), 0.6, 0.17)
    assert (mission.safety.margin, mission.task.policy, mission.sim.faults) == (0.2, "das", ())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("task.timeout", "write KEY=VALUE"),
        ("task.timeout=nan", "--set task.timeout: task.timeout: must be a finite number"),
        ("sim.disturbence.std=1", "--set sim.disturbence.std: sim.disturbence: unknown key"),
        ("vehicles.c.goal=[0,0,1]", "none is c"),
        ("task.timeout.x=1", "timeout is a single value"),
        ("task.timeout=[1", "not valid YAML"),
    ],
)
def test_a_bad_change_is_refused(tmp_path, change, message):
    with pytest.raises(Refusal, match=message):
        load(tmp_path, CLEAN, change)


TOKENS = list(re.finditer(r"[\w.-]+|\{[^{}]*\}|\[[^\[\]]*\]", CLEAN))
JUNK = ["", "[]", "{}", "[[1]]", "{a: b}", "null", "0", "-1", "1e308", "*x", "'", "kind", "\x01"]


@given(st.lists(st.tuples(st.sampled_from(TOKENS), st.sampled_from(JUNK)), min_size=9, max_size=9))
def test_a_mangled_mission_is_read_or_refused_and_never_crashes(tmp_path_factory, edits):
    folder = tmp_path_factory.mktemp("mangled")
    for token, junk in edits:
        try:
            outcome = load(folder, CLEAN[: token.start()] + junk + CLEAN[token.end() :])
        except Refusal as refusal:
            outcome = str(refusal)
        assert isinstance(outcome, Mission) or outcome.startswith(str(folder))
