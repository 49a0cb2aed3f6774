"""Deliveries, loads' own trajectories and loads with no marker, judged on the true state."""

import math

import numpy as np
import pytest
from PIL import Image

from benchmarks import load_scenes as scenes
from benchmarks.loads import Watch, recorded_swing_error
from flight.errors import Refusal
from flight.records import Phase
from missions import fly
from missions.flying.runner import Flight
from missions.results.flight_log import FlightLog
from tests.helpers import Trace, shared_data

TABLE = {"box": {"min": [0.7, -0.3, 0], "max": [1.3, 0.3, 0.5]}}


def short(physics="native", model="hummingbird", task=None, sim=None, obstacles=(), **load):
    carrier = scenes.carrier(model, (-1, 0), **{"goal": [1, 0, 0]} | load)
    return scenes.mission([carrier], physics, task, sim, obstacles=list(obstacles))


def kinds(trace):
    return [event["kind"] for event in trace.summary["events"]]


def test_the_demo_delivers_gently_and_its_log_replays_and_shows_it(tmp_path):
    from missions.files.loading import load_mission
    from missions.flying.replay.logs import replay_log
    from missions.results.report import plots, series
    from missions.results.video import write_video

    mission = load_mission("deliver")
    trace = Trace(mission, 1, log=tmp_path / "flight.mcap")
    assert trace.summary["success"], trace.summary["reason"]
    load, score = trace.truth[:, 0], trace.summary["vehicles"]["a"]["load"]
    assert math.dist(load["load_position"][-1], (2.5, -1.2, 0.6)) == pytest.approx(score["error"])
    assert score["error"] < 0.03
    assert score["released"]
    assert 0.05 < score["set_down_speed"] < 0.3
    assert score["peak_tension"] == pytest.approx(0.1 * 9.8, rel=0.7)
    assert math.dist(load["position"][-1, :2], (-3, -1.5)) < 0.15
    lifts = np.argmax(load["load_position"][:, 2] > 0.002)
    assert math.dist(*load["load_position"][[0, lifts], :2]) < 0.01  # no drag
    assert np.diff(load["load_velocity"][: lifts + 10, 2]).max() < 0.25  # no jerk

    log = FlightLog(tmp_path)
    assert replay_log(log, [], None, lambda _: None)["setpoints"]["identical"]
    figure = plots.draw(series.read_series(FlightLog(tmp_path), lambda _: None))
    drawn = {plot.get_title("left"): plot.lines[0].get_ydata() for plot in figure.axes}
    errors = next(line for title, line in drawn.items() if "load's error" in title)
    assert errors[-1] == pytest.approx(max(score["error"], 1e-3), abs=1e-3)
    assert drawn["Estimated tension of the cable (N)"].max() == pytest.approx(
        score["peak_tension"], abs=1e-3
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("missions.results.video.MOST_FRAMES", 8)
        with Image.open(write_video(tmp_path, None, lambda _: None)) as video:
            assert video.n_frames > 5


@pytest.mark.parametrize(("physics", "model"), [("native", "crazyflie"), ("mujoco", "x500")])
def test_with_no_release_it_lands_beside_its_load_and_leaves_it_there(physics, model):
    trace = Trace(short(physics, model), 2)
    assert trace.summary["success"], trace.summary["reason"]
    end = trace.truth[-1, 0]
    assert math.dist(end["load_position"][:2], (1, 0)) < 0.03
    assert 0.15 < math.dist(end["position"][:2], (1, 0)) < 0.6


def test_a_lab_that_names_no_release_lands_beside():
    mission = short(release=True)
    sensing = mission.sensing().model_copy(update={"no_release": ("a",)})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(type(mission), "sensing", lambda _: sensing)
        trace = Trace(mission, 2)
    assert trace.summary["success"]
    assert "no_release" in kinds(trace)
    assert not trace.setpoints["release"].any()


@pytest.mark.parametrize("tracked", [True, False])
def test_a_gripper_that_sticks_is_noticed_and_the_load_is_not_dragged_home(tracked):
    def jam(flight, tick):
        flight.world.bodies["has_gripper"] = False

    trace = Trace(short(release=True, tracked=tracked), 3, jam)
    assert "was not released" in trace.summary["reason"]
    assert trace.safe
    assert math.dist(trace.truth["load_position"][-1, 0, :2], (1, 0)) < 0.4
    assert not trace.setpoints["release"][trace.truth["load_position"][:, 0, 2] > 0.1].any()


@pytest.mark.parametrize("physics", ["native", "mujoco"])
def test_a_load_is_set_on_a_moving_rover_and_rides_on(physics):
    trace = Trace(scenes.rover("hummingbird", physics, np.random.default_rng(1)), 1)
    assert trace.summary["success"], trace.summary["reason"]
    (down,), load = trace.events("load_set_down"), trace.truth["load_position"][:, 0]
    assert load[-1, 0] - load[np.searchsorted(trace.t, down["t"]), 0] > 1
    assert math.dist(load[-1, :2], trace.flight.world.movers.rows["position"][0, :2]) < 0.05


def test_two_carriers_swap_sides_through_one_door():
    vehicles = [
        scenes.carrier("crazyflie", (x, 0), name, goal=[-x, 0, 0])
        for name, x in (("a", -1.5), ("b", 1.5))
    ]
    trace = Trace(scenes.mission(vehicles, "native", obstacles=scenes.wall(0, 0.8, 0, 2)), 4)
    assert trace.summary["success"], trace.summary["reason"]
    assert "waiting" in kinds(trace)
    assert trace.truth["load_position"][-1, :, 0] == pytest.approx([1.5, -1.5], abs=0.03)


def test_pearl_can_do_the_carrying():
    ours, theirs = (Trace(short(task={"controller": each}), 5) for each in ("flatness", "cargo"))
    assert theirs.summary["vehicles"]["a"]["load"]["error"] < 0.03
    assert (
        np.abs(ours.decisions["requested"][:400] - theirs.decisions["requested"][:400]).max() > 0.5
    )


def test_a_load_swings_through_a_window_that_is_lower_than_it_hangs():
    trace = Trace(scenes.window("crazyflie-brushless", "mujoco", np.random.default_rng(6)), 6)
    assert trace.summary["success"], trace.summary["reason"]
    assert trace.estimates["swing_amplitude"].max() > 0.8
    assert "dangerous_swing" not in kinds(trace)


def test_the_load_flies_the_fastest_eight():
    mission = scenes.eight("hummingbird", "native", None, scenes.EIGHTS[2])
    watch = Watch(mission, 7)
    assert watch.summary["success"], watch.summary["reason"]
    assert watch.route_error(mission) < 0.06
    assert (
        "intervention" not in watch.times or watch.times["intervention"] > watch.times["task_done"]
    )


def test_a_swing_that_was_not_planned_is_still_a_fault_and_a_person_still_counts():
    knock = {"faults": [{"kind": "dangerous_swing", "at": 7, "size": 1.2}]}
    trace = Trace(short(sim=knock, goal=[3, 0, 0]), 8)
    assert "dangerous_swing" in kinds(trace)
    person = {"person": {"name": "p", "start": [1, -6.5, 0], "velocity": [0, 0.8, 0]}}
    trace = Trace(short(obstacles=[person], goal=[3, 0, 0]), 8)
    assert trace.safe
    assert trace.decisions["filtered"][trace.decisions["phase"] == Phase.TASK].any()


def test_the_filter_lets_a_thin_cable_pass_where_its_vehicle_could_not():
    posts = [{"cylinder": {"base": [0, y, 0], "radius": 0.05, "height": 1}} for y in (-0.4, 0.4)]
    carrier = scenes.carrier("x500", (-2, 0), cable=1.2)
    with fly({"vehicles": [carrier], "obstacles": posts}) as drone:
        drone.take_off()
        drone.move([0.5, 0, 0], 7)
        assert drone.state.load_position == pytest.approx([1.5, 0, 0.5], abs=0.3)


@pytest.mark.parametrize(("physics", "off"), [("native", 0.7), ("mujoco", 1.3)])
def test_with_no_marker_and_rough_guesses_it_still_delivers(physics, off):
    sim = {"disturbance": {}, "mismatch": {"cable": off, "load_mass": 2 - off}}
    watch = Watch(short(physics, sim=sim, tracked=False, cable=0.8, release=True), 9)
    assert watch.summary["success"], watch.summary["reason"]
    score = watch.summary["vehicles"]["a"]
    assert len(watch.flight.simulator.poses(0)) == 1
    assert watch.swing_error() < 2
    assert score["load"]["error"] < 0.06
    assert score["learned"]["cable"] == pytest.approx(0.8 * off, rel=0.05)
    assert score["learned"]["load_mass"] == pytest.approx(0.1 * (2 - off), rel=0.12)


def test_a_real_swing_is_estimated_with_the_loads_columns_hidden():
    log = shared_data("payload/imrc_log202_figure8.csv")
    assert recorded_swing_error(log) < 4


@pytest.mark.parametrize(
    ("load", "obstacles", "words"),
    [
        ({"goal": [1, 0, 0.4]}, [], "on the floor, which is at z = 0, or on a box's top"),
        ({"goal": [3.8, 0, 0]}, [], "0.22 m too near the edge of the arena"),
        ({"goal": [9, 0, 0]}, [], "outside the arena"),
        ({"goal": [1, 0, 0]}, [TABLE], r"too near obstacles\[0\]"),
        ({"goal": [1.29, 0, 0.5], "release": True}, [TABLE], r"edge of obstacles\[0\]"),
        ({"goal": [1, 0, 0.5]}, [TABLE], "cannot land within its cable's reach"),
        ({"goal": "nobody"}, [], "no rover"),
        ({"goal": None}, [], "needs a goal for every load"),
        ({"goal": [1, 0, 0.5], "cable": 0.3}, [TABLE], "must be 0.42 m"),
        ({"goal": [1, 0, 0.5], "cable": 2.3}, [TABLE], "its top must be at z = 3.13"),
    ],
)
def test_a_spot_that_cannot_be_reached_is_refused_with_the_size(load, obstacles, words):
    with pytest.raises(Refusal, match=words):
        short(obstacles=obstacles, **load)


def test_a_loads_route_is_refused_with_a_timescale_that_does():
    def mission(timescale):
        task = {"kind": "trajectory", "of": "load", "timescale": timescale}
        task |= {"waypoints": [[-1, 0, 1], [1, 0, 1]], "times": [0, 1.2]}
        return scenes.mission([scenes.carrier("crazyflie", (-1, 0))], "native", task)

    with pytest.raises(Refusal, match="multiply timescale by") as refusal:
        Flight(mission(1))
    assert Flight(mission(float(str(refusal.value).split()[-3])))


def test_a_scripts_orders_keep_to_the_loads_state():
    carrier = scenes.carrier("hummingbird", (-1, 0))
    with fly({"vehicles": [carrier], "obstacles": [TABLE]}) as drone:
        drone.take_off()
        with pytest.raises(Refusal, match=r"call set_down\(\) first"):
            drone.release()
        drone.set_down([1, 0, 0.5])
        assert drone.state.load == "on_ground"
        with pytest.raises(Refusal, match="would drag its load"):
            drone.go_to([0, 0, 1.5])
        drone.release()
        drone.go_to([0.5, 0.5, 1.8])
        assert drone.state.load_position == pytest.approx([1, 0, 0.5], abs=0.03)
        with pytest.raises(Refusal, match=r"call pick_up\(\) first"):
            drone.set_down([0, 1, 0])
        drone.pick_up(wait=False)
        drone.wait_until(lambda: drone.state.load == "on_ground")
        with pytest.raises(Refusal, match="would drag its load"):
            drone.go_to([0, 0, 1.5])
        drone.wait()
        assert drone.state.load == "hanging"
        drone.set_down([0, 1, 0])
    assert drone.summary["vehicles"]["a"]["load"]["position"] == pytest.approx([0, 1, 0], abs=0.03)


@pytest.mark.parametrize(
    ("cable", "faults"), [(1.7, []), (0.7, [{"kind": "dropped_load", "at": 8}])]
)
def test_with_no_marker_a_fall_is_noticed_and_a_long_cable_is_none(cable, faults):
    trace = Trace(
        short(sim={"faults": faults}, tracked=False, cable=cable, mass=0.15, goal=[3, 0, 0]), 1
    )
    assert ("dropped_load" in kinds(trace)) == bool(faults)
    assert trace.summary["vehicles"]["a"]["load"]["dropped"] == bool(faults)


def test_a_release_works_at_the_slowest_rate():
    trace = Trace(short(release=True).model_copy(update={"rate": 20.0}), 1)
    assert trace.summary["success"], trace.summary["reason"]


def test_a_swing_waits_for_a_person_who_walks_past_the_window():
    person = {"person": {"name": "p", "start": [1, -5, 0], "velocity": [0, 0.5, 0]}}
    carrier = scenes.carrier("hummingbird", (-2.5, 0), goal=[2.5, 0, 0], cable=0.8)
    obstacles = [*scenes.wall(0, 1.4, 1, 1.9), person]
    trace = Trace(
        scenes.mission(
            [carrier], "native", {"swing_through": True}, {"disturbance": {}}, obstacles=obstacles
        ),
        1,
    )
    assert trace.summary["success"], trace.summary["reason"]
    assert trace.events("swing_began")[0]["t"] > 12


def test_two_loads_cannot_share_a_spot():
    vehicles = [
        scenes.carrier("crazyflie", (-1, y), name, goal=[1, 0.05 * y, 0])
        for name, y in (("a", 0), ("b", 1))
    ]
    with pytest.raises(Refusal, match=r"the load of a goes there; they need 0\.12 m"):
        scenes.mission(vehicles, "native")


def test_a_carrier_that_makes_way_for_a_walker_is_not_pushed_into_the_wall_beside_its_route():
    wall = {"box": {"min": [-3, 0.47, 0], "max": [4, 0.6, 3]}}
    person = {"person": {"name": "p", "start": [9, -0.25, 0], "velocity": [-1, 0, 0]}}
    trace = Trace(short(obstacles=[wall, person], goal=[3, 0, 0], task={"timeout": 25}), 1)
    assert trace.decisions["filtered"][trace.in_task].any()
    assert "with obstacles[0]" not in trace.details("collision")
