"""Several flights in one script, yaw, and the replay of orders. Judged on the true state."""

import json
import math
import time

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from flight.airframes import AIRFRAMES
from flight.records import Lifecycle, Reply
from missions import FlightError, Refusal, fly, simulate
from missions.flying.replay import replay
from missions.results.flight_log import FlightLog
from missions.tasks.polynomial_csv import COLUMNS
from tests.helpers import LOAD, volary_in_process
from tests.missions.test_scripts import ONE, TWO, Constant, landed_safely


@pytest.fixture(autouse=True)
def _no_report(monkeypatch):
    monkeypatch.setattr("missions.flying.launch.write_report", lambda log, out: None)


def logged(path, topic):
    ticks = list(FlightLog(path).ticks())
    return np.array([tick.t for tick in ticks]), np.array([tick.rows[topic] for tick in ticks])


def true_yaws(path, row=0):
    t, truth = logged(path, "/truth")
    return t, np.unwrap(Rotation.from_quat(truth["attitude"][:, row]).as_euler("ZYX")[:, 0])


def replayed(path, *changes):
    return replay(path, None, lambda share: None, changes)["setpoints"]


def spin_file(folder, *yaw):
    """Four seconds in one place, with that polynomial as the yaw."""
    row = [4.0, *[0] * 24, *yaw, *[0] * (8 - len(yaw))]
    (folder / "spin.csv").write_text(",".join(COLUMNS) + "\n" + ",".join(map(str, row)))
    return folder / "spin.csv"


@pytest.mark.parametrize(
    "vehicle", [*({"model": name} for name in AIRFRAMES), {"model": "hummingbird", "load": LOAD}]
)
def test_each_flight_is_as_good_as_the_first(vehicle, tmp_path):
    mission = {"vehicles": [ONE["vehicles"][0] | vehicle], "sim": {"disturbance": {"mean": 0.5}}}
    with fly(mission, out=tmp_path) as drone:
        climbs = []
        for pause, x in ((0, 1), (12, -1), (0, 0)):
            began = drone.time
            drone.take_off(1.2)
            climbs.append(drone.time - began)
            drone.go_to([x, 0, 1.2])
            drone.land()
            assert drone.state.position == pytest.approx([x, 0, 0], abs=0.4)
            drone.sleep(pause)
    assert drone.summary["success"]
    assert max(climbs) < climbs[0] + 0.5
    assert drone.summary["vehicles"]["a"]["touchdown_speed"] < 0.5
    armed = logged(tmp_path, "/telemetry")[1]["armed"][:, 0]
    assert np.count_nonzero(np.diff(armed.astype(int)) > 0) == 3
    assert replayed(tmp_path)["identical"]


def test_it_takes_off_again_from_a_mat():
    """There the estimator ends a landing with the floor's push as an updraught."""
    with fly(ONE) as drone:
        drone.take_off(1.0)
        first = drone.time
        drone._session._flight._flight.simulator.bodies["ground"] = 0.12
        drone.land()
        began = drone.time
        drone.take_off(1.0)
        assert drone.time - began < first + 0.3
        drone.land()
        assert drone.state.position[2] == pytest.approx(0.12, abs=0.01)


def test_a_take_off_waits_for_the_landing_and_a_landing_calls_off_a_take_off():
    with fly(ONE) as drone:
        drone.take_off()
        drone.land(wait=False)
        drone.take_off()
        drone.land()
        drone.take_off(wait=False)
        drone.land()
        drone.sleep(2)
    flown = [e["detail"] for e in drone.summary["events"] if e["kind"] == "phase"]
    assert flown == ["takeoff", "task", "land", "ground"] * 2


def test_only_those_that_are_sent_up_are_armed(tmp_path):
    with fly(TWO, out=tmp_path) as team:
        team["a"].take_off()
    assert logged(tmp_path, "/telemetry")[1]["armed"].any(axis=0).tolist() == [True, False]


def test_a_fault_on_the_floor_puts_off_that_launch_alone():
    hidden = {"kind": "mocap_loss", "vehicle": "b", "at": 7, "duration": 6}
    with fly(TWO | {"sim": {"faults": [hidden]}}) as team:
        a, b = team
        team.take_off()
        b.land()
        team.wait_until(lambda: team.time > 7.5)
        with pytest.raises(FlightError, match="not fit to arm: vehicle b: mocap_loss"):
            b.take_off()
        assert (a.state.phase, b.state.phase) == ("task", "ground")
        b.take_off()
        assert b.state.position[2] > 0.35
    assert team.summary["success"]


def test_nothing_takes_off_while_another_vehicle_has_never_been_seen():
    team = fly(TWO | {"sim": {"faults": [{"kind": "mocap_loss", "vehicle": "b", "at": 0}]}})
    with pytest.raises(FlightError, match="not fit to arm: vehicle b"), team:
        team["a"].take_off()
    assert not team.summary["armed"]


def test_the_operators_land_between_two_flights_ends_them_all():
    drone = fly(ONE)
    drone.take_off()
    drone.land()
    drone._session._flight.land()  # as the view's button does
    with pytest.raises(FlightError, match="aborted by the operator"), drone:
        drone.take_off()
    assert sum(e["detail"] == "takeoff" for e in drone.summary["events"]) == 1


@pytest.mark.parametrize("model", ["crazyflie", "x500"])
def test_it_turns_the_short_way_and_keeps_its_place(model, tmp_path):
    with fly(
        {"vehicles": [ONE["vehicles"][0] | {"model": model, "yaw": 2.5}]}, out=tmp_path
    ) as drone:
        drone.take_off(1.0)
        drone.turn_to(-2.5, wait=False)
        drone.sleep(0.6)
        assert drone.state.body_rates == pytest.approx([0, 0, 1.2], abs=0.7)
        drone.wait()
        assert drone.state.yaw == pytest.approx(-2.5, abs=0.07)
        drone.go_to([0.2, 0, 1], yaw=0)
        assert drone.state.yaw == pytest.approx(0, abs=0.07)
        drone.land()
        drone.take_off()  # with the heading that it stands in
    t, yaws = true_yaws(tmp_path)
    assert (yaws.min(), yaws[-1]) == pytest.approx((2.5, math.tau), abs=0.05)
    assert np.abs(np.gradient(yaws, t)).max() < 2.5  # the reference turns at 2, and it catches up
    assert np.abs(logged(tmp_path, "/truth")[1]["position"][:, 0, 1]).max() < 0.05


def test_each_vehicle_has_its_own_yaw_and_hover_ends_a_turn():
    with fly(TWO) as team:
        team.take_off()
        team.turn_to([1, -1])
        assert [each.state.yaw for each in team] == pytest.approx([1, -1], abs=0.07)
        team.turn_to(2, wait=False)
        team.sleep(0.3)
        team.hover()
        team.sleep(3)
        assert team["b"].state.yaw < 0
        for yaw, cause in ((90, "radians"), (math.nan, "radians"), ([1, 2, 3], "each of the 2")):
            with pytest.raises(Refusal, match=cause):
                team.turn_to(yaw)


def test_a_missions_task_is_not_done_until_it_faces_its_goal_yaw(tmp_path):
    vehicle = ONE["vehicles"][0] | {"goal": [0, 0, 0.5], "goal_yaw": -3}
    mission = {"vehicles": [vehicle], "task": {"kind": "goto", "settle": 0}}
    summary = simulate(mission, log=tmp_path / "flight.mcap")
    done = next(event["t"] for event in summary["events"] if event["kind"] == "task_done")
    assert np.interp(done, *true_yaws(tmp_path)) == pytest.approx(-3, abs=0.1)


def test_a_files_yaw_is_flown_on_its_clock_and_written_back(tmp_path):
    file = spin_file(tmp_path, 1, 0, 0.75, -0.125)  # from 1 to 5 rad, at rest at both ends
    mission = ONE | {"task": {"kind": "trajectory", "file": str(file), "timescale": 1.5}}
    summary = simulate(mission, log=tmp_path / "flight.mcap")
    began = next(event["t"] for event in summary["events"] if event["kind"] == "trajectory_began")
    since = np.linspace(1, 4, 20)
    flown = np.interp(began + 1.5 * since, *true_yaws(tmp_path))
    assert flown == pytest.approx(1 + 0.75 * since**2 - 0.125 * since**3, abs=0.12)
    (tmp_path / "mission.json").write_text(json.dumps(mission))
    row = (
        volary_in_process("trajectory", tmp_path / "mission.json").stdout.splitlines()[1].split(",")
    )
    assert np.polyval([float(each) for each in row[:-9:-1]], 6) == pytest.approx(5)
    with pytest.raises(Refusal, match="its file has one too"):
        simulate(mission | {"vehicles": [ONE["vehicles"][0] | {"goal_yaw": 1}]})


def every_order(team, folder):
    a, b = team
    team.take_off()
    a.go_to([-1, 1, 1], yaw=1, wait=False)
    b.run(Constant(0, 0.5, 0), duration=0.5)
    b.move([0, -0.4, 0.1], 1)
    a.follow(spin_file(folder, 1, 0.2), wait=False)
    with pytest.raises(Refusal, match="arena"):
        b.follow([[1, 0, 1], [9, 0, 1]])
    b.follow([[1, 0, 1], [1, 0.5, 1.2]], speed=0.8)
    b.land()
    b.take_off()
    team.run("rendezvous", wait=False)  # its policy samples at random
    team.sleep(1)
    a.hover()


def test_a_scripts_log_replays_exactly_and_shows_what_a_change_does(tmp_path):
    with fly(TWO | {"sim": {"disturbance": {"std": 0.5}}}, seed=4, out=tmp_path / "run") as team:
        every_order(team, tmp_path)
    assert replayed(tmp_path / "run")["identical"]
    assert not replayed(tmp_path / "run", "safety.max_speed=0.9", "safety.margin=0.6")["identical"]
    with pytest.raises(Refusal, match="settings of their own"):
        replayed(tmp_path / "run", "task.speed=2")
    orders = [
        json.loads(each) for tick in FlightLog(tmp_path / "run").ticks() for each in tick.orders
    ]
    assert [each["verb"] for each in orders if "verb" in each][:3] == [
        "take_off",
        "go_to",
        "controller",
    ]


def test_a_replay_runs_the_tasks_again_and_does_not_echo_the_log(tmp_path, monkeypatch):
    with fly(ONE, out=tmp_path) as drone:
        drone.take_off()
        drone.follow([[0, 0, 0.5], [0.5, 0, 0.5]])
    monkeypatch.setattr("planning.hybrid.follower.LEASH", 0.0001)
    assert not replayed(tmp_path)["identical"]


@pytest.mark.parametrize("fault", ["late", "raises", "nan"])
def test_a_controllers_failure_replays_without_its_code(fault, tmp_path, monkeypatch):
    class Faulty:
        def command(self, scene):
            if 0.2 < scene.t < 0.23 and fault == "late":
                time.sleep(0.6)
            elif scene.t > 0.2 and fault != "late":
                return [0, 0, math.nan] if fault == "nan" else 1 / 0
            return [0.3, 0, 0]

    monkeypatch.setattr("flight.safety.guard.LONGEST_WAIT", 0.3 if fault == "late" else 60)
    drone = fly(ONE, out=tmp_path)
    drone.take_off()
    with pytest.raises(FlightError), drone:
        drone.run(Faulty(), duration=30)
    replies = set(logged(tmp_path, "/answers")[1]["reply"].ravel())
    assert fault != "late" or {Reply.LATE, Reply.NOT_ASKED} <= replies
    assert Lifecycle.LANDING in logged(tmp_path, "/status")[1]["lifecycle"]
    assert landed_safely(drone)
    assert replayed(tmp_path)["identical"]


def test_a_take_off_after_an_unfinished_landing_climbs_from_where_it_lands():
    box = {"box": {"min": [1, -0.5, 0], "max": [2, 0.5, 0.8]}}
    with fly(ONE | {"obstacles": [box]}) as drone:
        drone.take_off(1.5)
        drone.go_to([1.5, 0, 1.5])
        drone.land(wait=False)
        drone.take_off(0.6)
        x, y, z = drone.state.position
    assert max(abs(x - 1.5), abs(y)) > 0.7
    assert z == pytest.approx(0.6, abs=0.1)


def test_a_move_given_during_the_take_off_lasts_its_whole_time():
    with fly(ONE) as drone:
        start = drone.state.position[0]
        drone.take_off(wait=False)
        drone.move([0.5, 0, 0], 2)
        drone.sleep(2)
        assert drone.state.position[0] - start == pytest.approx(1.1, abs=0.2)


def test_a_take_off_under_an_obstacle_is_refused_and_one_that_makes_way_is_done():
    shelf = {"box": {"min": [-3, 1, 0.55], "max": [-1, 3, 0.8]}}
    with fly(ONE | {"obstacles": [shelf]}) as drone:
        drone.take_off(0.25)
        drone.go_to([-2, 2, 0.25])
        drone.land()
        with pytest.raises(Refusal, match=r"obstacles\[0\] is in the way of vehicle a"):
            drone.take_off()
    close = [
        {"name": "a", "start": [0, 0, 0]},
        {"name": "b", "model": "x500", "start": [0, 0.6, 0]},
    ]
    with fly({"vehicles": close}) as team:
        team.take_off()
        assert team.time < 10


@pytest.mark.parametrize("yaw", [None, "1.5", b"1", 10**400, 7, [1, 2]])
def test_what_is_no_yaw_is_refused(yaw):
    with fly(ONE) as drone:
        drone.take_off()
        with pytest.raises(Refusal, match="turn_to: a yaw is"):
            drone.turn_to(yaw)


@pytest.mark.parametrize(("peak", "missed"), [(0.8, False), (8.0, True)])
def test_a_file_that_turns_too_fast_says_so(peak, missed):
    yaw = [0, 0, peak / 2, -peak / 12, 0, 0, 0, 0]  # from rest to rest in 4 s
    with fly(ONE) as drone:
        drone.take_off()
        drone.run("trajectory", file={"rows": [[4.0, *[0.0] * 24, *yaw]]})
    assert ("yaw_not_followed" in [event["kind"] for event in drone.summary["events"]]) == missed
