from unittest.mock import MagicMock

import numpy as np
import pytest

from estimation.movers import MoverFilter
from estimation.tuning import Tuning
from flight.errors import Refusal
from flight.geometry import Box, Obstacle, Room, distance_to
from flight.landing import SITE, nearest_site
from flight.records import POSE
from missions.files.checks import warnings_of
from missions.flying.launch import Options, prepared
from missions.flying.runner import Flight
from missions.results.report.series import read_series
from missions.results.view.layout import ViewLayout
from sim.bodies import build_bodies
from sim.movers import Movers
from tests.helpers import LOAD, Trace, goto, vehicle
from tests.missions.made_logs import tick_of, write_log
from volary import fly

ARENA = Box(min=(-4, -4, 0), max=(4, 4, 3))
ACROSS = vehicle(model="crazyflie", start=(-2, 0), goal=(2, 0, 2.4))


def person(x=0.0, y=0.0, **more):
    return {"person": {"name": "visitor", "height": 1.0, "start": [x, y, 0]} | more}


def room_with(*obstacles):
    return Room(ARENA, [Obstacle(**each) for each in obstacles])


def crossing(kind, *vehicles, **task):
    task = {"kind": kind, "settle": 0} | task
    sim = {"safety_filter": kind == "goto"}  # so that each planner must go round by itself
    return goto(*vehicles or [ACROSS], obstacles=[person()], task=task, sim=sim)


def test_the_distance_to_a_person_is_level_at_any_height_and_with_any_load():
    room, rng = room_with(person()), np.random.default_rng(0)
    room.move([[1.0, 2.0, 1.7]], [[0.5, 0.0, 0.4]])
    assert room.shapes["velocity"].tolist() == [[0.5, 0, 0]]
    for x, y, z, hanging in rng.uniform((-4, -4, -5, 0), (4, 4, 30, 2), (200, 4)).tolist():
        distance, normal = distance_to(room.shapes[0], (x, y, z), hanging)
        apart = np.hypot(x - 1, y - 2)
        assert distance == pytest.approx(apart - 0.35)
        assert normal == pytest.approx(((x - 1) / apart, (y - 2) / apart, 0))
    assert distance_to(room.shapes[0], (1.0, 2.0, 3.0), 0.0)[1][2] == 0


def test_no_landing_site_is_under_a_helmet():
    room = room_with(person())
    room.move([[0.0, 0.0, 1.9]], 0.0)
    sites = np.zeros(1, SITE)
    found, (x, y, _) = nearest_site((0.1, 0.0, 0.5), 0.07, 0.1, 0, sites, room.bounds, room.shapes)
    assert found
    assert np.hypot(x, y) >= 0.35 + 0.07 + 0.1


def test_a_person_is_estimated_at_their_feet_whatever_they_wear():
    wand = {"tracked": {"name": "wand", "radius": 0.1}}
    estimator, poses = MoverFilter(room_with(person(), wand)), np.zeros(2, POSE)
    poses["seen"], poses["position"] = True, (1, 2, 1.7)
    estimator.update(0.0, poses, Tuning().as_rows())
    assert estimator.movers["position"].tolist() == [[1, 2, 0], [1, 2, 1.7]]


@pytest.mark.parametrize("kind", ["goto", "navigate", "hybrid", "cooperative", "dodge"])
def test_every_planner_goes_round_a_short_person_and_not_over(kind):
    trace = Trace(crossing(kind))
    assert trace.summary["success"], trace.summary["reason"]
    x, y, _ = trace.truth["position"][:, 0].T
    assert np.hypot(x, y).min() > 0.35 + 0.07


def test_a_person_who_is_a_named_repeller_repels_at_every_height():
    preferences = [
        {"attract": "position"},
        {"repel": "position", "target": "visitor", "foresight": 1.5},
    ]
    mission = crossing("preferences", preferences=preferences)
    (team,) = mission.task.teams(mission.task_context())
    states = np.zeros(1, team._views.dtype)
    states["position"] = (1, 0, 2.5)
    _, near = team.view(states, np.zeros((1, 2, 3)), np.zeros((1, 2, 3)))
    assert near["offset"][0, 0].tolist() == [1, 0, 0]


def test_a_trajectory_over_a_person_is_refused():
    mission = crossing("trajectory", waypoints=[[-2, 0, 2.4], [2, 0, 2.4]])
    with pytest.raises(Refusal, match=r"a meets obstacles\[0\] \(the person visitor\)"):
        Flight(mission)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"obstacles": [person(-2, 0.7)]}, r"start: the vehicle is next to the person visitor"),
        ({"obstacles": [person(2, 0.7)]}, r"goal: the goal is next to the person visitor"),
        (
            {"vehicles": [vehicle(load=LOAD, goal=(-2, 0, 2))], "obstacles": [person(1.04)]},
            "the load is next to",
        ),
        ({"obstacles": [person(name="A")]}, r"person.name: the name A is taken"),
        ({"obstacles": [person(approaches="b")]}, "approaches: no vehicle is named b"),
        ({"obstacles": [person(approaches="a", velocity=[1, 0, 0])]}, "not both"),
        ({"obstacles": [person() | {"appears": 2}]}, "cannot stand beside `person`"),
        ({"task": {"kind": "pursuit", "prey": "visitor"}}, "nothing flies over one"),
        ({"task": {"kind": "rendezvous", "rover": "visitor"}}, "nothing flies over one"),
        (
            {
                "task": {
                    "kind": "preferences",
                    "preferences": [
                        {"attract": "position", "target": "visitor", "offset": [0, 0, 2.5]}
                    ],
                }
            },
            "visitor is a person; give an offset",
        ),
    ],
)
def test_what_would_come_near_a_person_is_refused(changes, words):
    with pytest.raises(Refusal, match=words):
        goto(ACROSS, **{"obstacles": [person()]} | changes)


def test_one_who_walks_may_start_at_a_goal():
    assert goto(ACROSS, obstacles=[person(2, 0, velocity=[0, 1, 0])]).room().is_person.all()


def test_a_script_is_refused_a_goal_over_a_person():
    vehicles = [{"name": "a", "start": [-2, 0, 0]}, {"name": "b", "start": [-2, 2, 0]}]
    walker = person(3, 3, name="walker", approaches="b", speed=0.01)
    with fly({"vehicles": vehicles, "obstacles": [person(), walker]}) as team:
        team["a"].take_off()
        assert team.tracked["visitor"].position == pytest.approx((0, 0, 0), abs=0.01)
        with pytest.raises(Refusal, match="next to the person visitor"):
            team["a"].go_to([0, 0, 2.5])


def test_a_person_walks_at_a_vehicle_and_stops_short_of_it_on_the_floor():
    mission = goto(ACROSS, obstacles=[person(2, 3, approaches="a", speed=1.25)])
    room = mission.room()
    bodies = build_bodies(mission.vehicles, room)
    movers = Movers(room, bodies, (), np.random.default_rng(0))
    movers.add_walkers(mission.names, bodies)
    movers.step(1.0)
    assert movers.rows["position"][0] == pytest.approx((1, 2.25, 0))
    for t in np.arange(1, 6, 0.01):
        movers.step(t)
    apart = np.linalg.norm(movers.rows["position"][0] - (-2, 0, 0))
    assert apart == pytest.approx(1 + 0.35 + 0.07, abs=0.02)
    bodies["position"][0] = (-2, 3, 1)
    for t in np.arange(6, 9, 0.01):
        movers.step(t)
    assert room.shapes["low"][0] == pytest.approx((-2, 3, 0), abs=0.02)


@pytest.mark.parametrize(
    ("name", "z", "warned"), [("ball", 1.7, 1), ("Helmet2", 0, 1), ("ball", 1, 0), ("ball", 2.6, 0)]
)
def test_a_sphere_at_head_height_gets_a_warning(name, z, warned):
    sphere = {"tracked": {"name": name, "radius": 0.2, "start": [0, 2, z]}}
    assert len(warnings_of(goto(ACROSS, obstacles=[sphere, person()]))) == warned


def test_the_warning_is_said_before_the_flight_and_kept_in_its_summary(capsys):
    mission = goto(ACROSS, obstacles=[{"tracked": {"name": "helmet", "radius": 0.2}}])
    with prepared("m.yaml", mission, Options()) as (flight, _):
        assert "warning: m.yaml: helmet is a tracked sphere at head" in capsys.readouterr().err
        assert flight.run(until=0.1)["warnings"] == warnings_of(mission)


def test_the_report_measures_to_a_person_s_column(tmp_path):
    ticks = [tick_of(0.0, [(1, 0, 2.5)], [(0, 0, 0)])]
    log = write_log(tmp_path / "log", goto(ACROSS, obstacles=[person()]), ticks)
    assert read_series(log, lambda share: None).clearance.item() == pytest.approx(1 - 0.35 - 0.07)


def test_the_view_draws_a_person_at_their_height():
    scene, server = pytest.importorskip("missions.results.view.scene"), MagicMock()
    server.scene.add_batched_meshes_simple.side_effect = lambda name, vertices, *_, **__: (
        drawn.setdefault(name, MagicMock(vertices=vertices))
    )
    wand, drawn = {"tracked": {"name": "wand", "radius": 0.1}}, {}
    layout = ViewLayout.of(goto(ACROSS, obstacles=[wand, person(radius=0.5)]))
    graph = scene.SceneGraph(server, layout)
    picture = graph.blank()
    picture.bodies["position"], picture.bodies["tracked"] = [(3, 3, 1), (1, 2, 0)], True
    graph.show(picture)
    figure = drawn["/people/1"]
    points = figure.vertices * figure.batched_scales + figure.batched_positions
    assert (*points.min(0), *points.max(0)) == pytest.approx((0.5, 1.5, 0, 1.5, 2.5, 1), abs=0.01)
    assert drawn["/tracked"].batched_positions.tolist() == [[3, 3, 1]]
