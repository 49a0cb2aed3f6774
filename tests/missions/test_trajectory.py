import numpy as np
import pytest

from benchmarks.common import mission_with
from benchmarks.trajectories import tracking_error
from flight.errors import Refusal
from missions.cli.methods import trajectory as write_trajectory
from missions.files.loading import load_mission
from missions.flying.runner import Flight
from missions.results.flight_log import FlightLog
from missions.tasks.polynomial_csv import COLUMNS, read_rows
from tests.helpers import Trace, shared_data

HEADER = ",".join(COLUMNS)
ACROSS = [[-1, 0, 1], [1, 0, 1]]
PAIR = [{"name": "a", "start": [-1, 0, 0]}, {"name": "b", "start": [0, -1, 0]}]


def row(duration=2.0, x=(0, 0, 0.75, -0.25), yaw=0):
    """By default 1 m along x, from rest to rest."""
    return ",".join(map(str, [duration, *x, *[0] * (24 - len(x)), yaw, *[0] * 7]))


def mission(task, **sections):
    return mission_with("trajectory", task={"kind": "trajectory", "settle": 0} | task, **sections)


def plan(task, **sections):
    loaded = mission(task, **sections)
    return loaded.task.plan(loaded.task_context())


def saved(folder, *lines):
    (folder / "path.csv").write_text("\n".join(lines))
    return str(folder / "path.csv")


def test_a_crazyflie_follows_crazyswarms_figure_eight_within_3_cm():
    summary, rms, _ = tracking_error(shared_data("trajectories/figure8.csv"))
    assert summary["success"]
    assert summary["task"]["time_lost"] == 0
    assert rms <= 0.03


def test_crazyswarms_takeoff_rises_from_where_it_is_put():
    (path,) = plan({"file": str(shared_data("trajectories/takeoff.csv")), "height": 0.8})
    assert path([0, path.duration]) == pytest.approx(np.array([[0, 0, 0.8], [0, 0, 1.3]]), abs=1e-3)


def test_waypoints_are_passed_at_their_times_and_then_the_goal():
    points, times = [[0, 0, 1], [1, 0, 1.2], [1, 1, 1]], [0, 2, 4]
    vehicles = [{"name": "a", "start": [0, 0, 0], "goal": [0, 1, 1]}]
    trace = Trace(mission({"waypoints": points, "times": times}, vehicles=vehicles))
    began = trace.events("trajectory_began", None)[0]["t"]
    passed = trace.truth["position"][np.searchsorted(trace.t, began + np.array(times) - 1e-6), 0]
    assert np.linalg.norm(passed - points, axis=1).max() < 0.05
    assert trace.summary["success"]
    assert np.linalg.norm(trace.truth["position"][trace.in_task][-1, 0] - (0, 1, 1)) < 0.05


def test_a_closed_route_is_not_done_at_its_start_and_its_log_needs_no_file(tmp_path):
    file = saved(tmp_path, HEADER, row(), row(x=(1, 0, -0.75, 0.25)))
    trace = Trace(mission({"file": file}), log=tmp_path / "flight.mcap")
    assert trace.truth["position"][:, 0, 0].max() == pytest.approx(1, abs=0.05)
    (tmp_path / "path.csv").unlink()
    assert len(FlightLog(tmp_path).mission.task.file.rows) == 2


def test_a_file_is_beside_its_mission_and_each_vehicle_flies_it_from_its_own_start(tmp_path):
    saved(tmp_path, HEADER, row())
    text = f"vehicles: {PAIR}\ntask: {{kind: trajectory, file: path.csv, timescale: 2}}"
    (tmp_path / "mine.yaml").write_text(text)
    loaded = load_mission(tmp_path / "mine.yaml")
    a, b = loaded.task.plan(loaded.task_context())
    assert [*a(2.0), *b(4.0)] == pytest.approx([-0.5, 0, 1, 1, -1, 1])


def test_a_written_file_reads_back_exactly_and_is_never_overwritten(tmp_path, capsys):
    out, loaded = tmp_path / "c.csv", load_mission("hybrid")
    write_trajectory("hybrid", "c", out)
    expected = loaded.task.plan(loaded.task_context())[2]
    (found,) = plan({"file": str(out), "relative": False})
    assert np.array_equal(found.coefficients, expected.coefficients)
    table = np.loadtxt(out, delimiter=",", skiprows=1, usecols=range(33))
    assert np.array_equal(table[:, 0], expected.durations)
    assert np.array_equal(table[:, 9:17], expected.coefficients[:, :, 1])
    write_trajectory("hybrid", "c", None)
    assert capsys.readouterr().out == out.read_text()
    for name, vehicle, cause in (
        ("hybrid", "c", "never overwritten"),
        ("hybrid", None, "--vehicle one of a, b"),
        ("goto", None, "plans no polynomials"),
    ):
        with pytest.raises(Refusal, match=cause):
            write_trajectory(name, vehicle, out)


def test_a_spreadsheets_copy_gives_the_same_rows(tmp_path):
    text = f"My flight\r\n\r\n{HEADER.upper()},\r\n{row()},\r\n\r\n"
    (tmp_path / "odd.csv").write_bytes(text.replace(",", ";").replace(".", ",").encode("utf-16"))
    assert read_rows(tmp_path / "odd.csv") == [[float(cell) for cell in row().split(",")]]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([row()], "path.csv: needs Crazyswarm's header"),
        ([HEADER], "1 to 10,000 pieces, not 0"),
        ([HEADER, row()[:-4]], r"path.csv:2: column yaw\^6 has no number"),
        ([HEADER, row(x=("inf",))], r"path.csv:2: column x\^0"),
        ([HEADER, row(duration=-2)], "path.csv:2: a duration is"),
        ([HEADER, row(), row()], "path.csv:3: the position jumps by 1 m"),
        ([HEADER, row(), row(x=(1, 1))], "path.csv:3: the velocity jumps by 1 m/s"),
        ([HEADER, row(x=(0, 1))], "must begin at rest"),
        ([HEADER, row(4000, (0,))], "over the limit of 3600"),
        ([HEADER, row(duration=1)], "must end at rest"),
        ([HEADER, row(0.5, (0, 0, 12, -16))], "speed reaches 3 m/s.* timescale by 1.5"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(lines, cause, tmp_path):
    with pytest.raises(Refusal, match=cause):
        plan({"file": saved(tmp_path, *lines)})


@pytest.mark.parametrize(
    ("task", "sections", "cause"),
    [
        ({}, {}, "a needs waypoints, a file or a goal"),
        ({"file": "nowhere.csv"}, {}, "task.file: there is no file"),
        ({"waypoints": ACROSS[:1]}, {}, "two waypoints or more"),
        ({"waypoints": ACROSS, "height": 2}, {}, "relative: true"),
        ({"waypoints": ACROSS, "times": [0]}, {}, "a time for each of the 2"),
        ({"waypoints": ACROSS, "times": [0, 0.9]}, {}, "times as long is enough"),
        ({"waypoints": ACROSS, "times": [0, 3], "speed": 0.5}, {}, "a speed of 0.5 m/s"),
        ({"waypoints": [[0, 0, 1], [0, 0, 1.5]], "times": [0, 1]}, {}, "upward acceleration"),
        ({"waypoints": [[0, 0, 1], [3.9, 0, 1]]}, {}, "x must be from -3.78 to 3.78"),
        ({"routes": [{"vehicle": "z", "waypoints": ACROSS}]}, {}, "z is no vehicle"),
        (
            {"waypoints": ACROSS},
            {"obstacles": [{"sphere": {"center": [0.5, 0.3, 1], "radius": 0.1}}]},
            r"a meets obstacles\[0\]",
        ),
        (
            {
                "waypoints": ACROSS,
                "routes": [{"vehicle": "b", "waypoints": [[0, -1, 1], [0, 1, 1]]}],
            },
            {"vehicles": PAIR},
            "s into the trajectory, a and b are too near",
        ),
    ],
)
def test_what_cannot_be_flown_is_refused_before_arming(task, sections, cause):
    with pytest.raises(Refusal, match=cause):
        Flight(mission(task, **sections))
