from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.safety import hostile_flight
from flight.geometry import Box, Obstacle, Room
from flight.records import CLAIM, DECISION, ESTIMATE, INTENT, STATUS, Fault, Lifecycle
from flight.safety.pairs import keep_out_radius, may_bind, neighbour_barrier
from flight.safety.separation import SeparationFilter
from flight.safety.settings import SafetySettings
from flight.status import next_status, rule_table
from flight.vehicles import Vehicle, fleet_table
from tests.helpers import LOAD, Scripted, Trace, goto, vehicle

MARGIN = SafetySettings().margin


def flying(fleet, estimates, decisions):
    status, intents, claims = (np.zeros(len(fleet), each) for each in (STATUS, INTENT, CLAIM))
    status["lifecycle"] = intents["lifecycle"] = Lifecycle.FLYING
    evidence = (estimates, decisions, intents, claims, np.zeros(len(fleet), bool))
    return next_status(0.0, status, rule_table(5.0), fleet, *evidence)


def filtered(positions, velocities, requests, faults=0, last=0, external=0, obstacles=()):
    count = len(positions)
    fleet = fleet_table(
        [Vehicle(name="a", model="hummingbird", start=(0, 0, 0))] * count, [0.02] * count
    )
    estimates, decisions = np.zeros(count, ESTIMATE), np.zeros(count, DECISION)
    estimates["tracked"] = estimates["airborne"] = True
    estimates["position"] = estimates["ahead_position"] = positions
    estimates["velocity"] = estimates["ahead_velocity"] = velocities
    decisions["requested"], decisions["faults"] = requests, faults
    decisions["allowed"], estimates["external"] = last, external
    room = Room(Box(min=(-50, -50, 0), max=(50, 50, 20)), obstacles)
    SeparationFilter(fleet, room, SafetySettings()).apply(
        flying(fleet, estimates, decisions), estimates, decisions
    )
    return decisions


def test_a_harmless_request_passes_unchanged():
    decisions = filtered([(0, 0, 5), (9, 0, 5)], (0.5, 0, 0), (1, -2, 0.5))
    assert decisions["allowed"][0] == pytest.approx((1, -2, 0.5), abs=1e-12)
    assert not decisions["filtered"].any()


def test_only_the_part_towards_a_wall_is_changed():
    allowed = filtered([(49.2, 0, 5)], (1, 0, 0), (3, 1, 0.5))["allowed"][0]
    assert allowed[0] < 0
    assert allowed[1:] == pytest.approx((1, 0.5))


@given(st.integers(0, 2**32))
def test_an_answer_depends_on_no_other_request_and_no_distant_vehicle(seed):
    rng = np.random.default_rng(seed)
    positions, velocities = rng.uniform(3, 7, (8, 3)), rng.uniform(-1, 1, (8, 3))
    requests = rng.uniform(-4, 4, (8, 3))
    alone = filtered(positions, velocities, requests)["allowed"][0]
    requests[1:] *= -1
    far, fast = np.vstack([positions, (-40, 0, 5)]), np.vstack([velocities, (0, 9, 0)])
    crowd = filtered(far, fast, np.vstack([requests, (0, 0, 0)]))["allowed"][0]
    assert crowd == pytest.approx(alone, abs=2e-3)


def crowd(seed, count, half):
    """Mixed airframes that move through wind, close together: their envelopes and decisions."""
    rng = np.random.default_rng(seed)
    models = rng.choice(["crazyflie", "hummingbird"], count, p=(0.9, 0.1))
    fleet = fleet_table([Vehicle(name="a", model=m, start=(0, 0, 0)) for m in models], [0] * count)
    estimates, decisions = np.zeros(count, ESTIMATE), np.zeros(count, DECISION)
    estimates["tracked"] = estimates["airborne"] = True
    estimates["ahead_position"] = rng.uniform(-1, 1, (count, 3)) * (half, half, 1) + (0, 0, 5)
    estimates["ahead_velocity"] = rng.normal(size=(count, 3)) * rng.uniform(0, 1, 3)
    estimates["disturbance"] = rng.normal(size=(count, 3)) * rng.uniform(0, 2)
    decisions["requested"] = rng.normal(size=(count, 3)) * rng.uniform(0, 2, (count, 1))
    decisions["faults"] = (rng.random(count) < 0.05) << Fault.LINK_LOSS.value
    room = Room(Box(min=(-50, -50, 0), max=(50, 50, 20)))
    separation = SeparationFilter(fleet, room, SafetySettings())
    separation.apply(flying(fleet, estimates, decisions), estimates, decisions)
    return separation._envelopes, decisions


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.floats(0, 4))
def test_a_neighbour_that_is_passed_over_cannot_bind(seed, effort):
    pairs = permutations(crowd(seed, 30, 3)[0], 2)
    passed_over = [
        pair for pair in pairs if not may_bind(*pair, keep_out_radius(pair[0], MARGIN, effort))
    ]
    assert max(neighbour_barrier(*pair, MARGIN, 1.0, True)[1] for pair in passed_over) <= -effort


@pytest.mark.parametrize("seed", range(8))
def test_an_answer_in_a_crowd_meets_the_barrier_of_every_other_vehicle(seed):
    envelopes, decisions = crowd(seed, 60, 3.5)
    spare = []
    for own, other in permutations(range(60), 2):
        company = envelopes[own]["cooperates"] and envelopes[other]["cooperates"]
        away, bound = neighbour_barrier(envelopes[own], envelopes[other], MARGIN, 1.0, company)
        if not decisions["infeasible"][own]:
            spare.append(np.dot(away, decisions["allowed"][own]) - bound)
    assert min(spare) == pytest.approx(0, abs=1e-6)


def test_two_that_move_alike_ask_nothing_of_each_other():
    close, push = [(0, 0, 5), (0.9, 0, 5)], (2, 0, 0)
    assert not filtered(close, (1, 0, 0), push, last=push)["filtered"].any()
    assert filtered(close, [(1, 0, 0), (0, 0, 0)], push, last=push)["allowed"][0, 0] < 0


def test_a_leader_may_always_brake_and_its_follower_does_so_in_the_next_tick():
    close, brake = [(0, 0, 5), (0.9, 0, 5)], [(0, 0, 0), (-4, 0, 0)]
    assert filtered(close, (1.5, 0, 0), brake)["allowed"][1, 0] < -3
    assert filtered(close, (1.5, 0, 0), brake, last=brake)["allowed"][0, 0] < -2


@pytest.mark.parametrize(("aside", "braked"), [(0.75, False), (0.55, True)])
def test_only_a_course_that_would_enter_the_margin_is_braked(aside, braked):
    pair = filtered([(-0.6, 0, 5), (0.6, aside, 5)], [(1.5, 0, 0), (-1.5, 0, 0)], (0, 0, 0))
    post = Obstacle(cylinder={"base": (0.6, aside, 0), "radius": 0.27, "height": 9})
    one = filtered([(-0.6, 0, 5)], (1.9, 0, 0), (0, 0, 0), obstacles=[post])
    assert [*pair["filtered"], *one["filtered"]] == [braked] * 3


@pytest.mark.parametrize(("wake", "parts"), [(-0.5, False), (-2.5, True)])
def test_two_part_when_the_wake_leaves_the_lower_no_climb(wake, parts):
    stack = [(0.05, 0, 5), (0, 0, 6.6)]
    lower, upper = filtered(stack, 0, 0, external=[(0, 0, wake * 1.6), (0, 0, 0)])["allowed"][:, 0]
    assert (lower > 2, upper < -2) == (parts, parts)


def test_a_formation_flies_as_well_as_with_no_filter():
    turns = np.linspace(0, 2 * np.pi, 9)
    eight = np.column_stack([np.sin(turns), 0.5 * np.sin(2 * turns), 0 * turns]).tolist()
    team = [{"name": name, "start": [0, y, 0]} for name, y in (("a", 0), ("b", -0.45))]
    task = {"kind": "trajectory", "waypoints": eight, "relative": True, "settle": 0}
    task |= {"speed": 1.5, "acceleration": 2.5}
    on, off = (
        Trace(goto(*team, task=task, sim={"safety_filter": each})).summary["task"]["tracking_rms"]
        for each in (True, False)
    )
    assert on < 1.1 * off


def test_it_takes_the_whole_duty_against_a_vehicle_that_cannot_give_way():
    scene = [(0, 0, 5), (1.6, 0, 5)], [(0, 0, 0), (-1.2, 0, 0)], (0, 0, 0)
    shared = filtered(*scene)["allowed"][:, 0]
    alone = filtered(*scene, faults=[0, 1 << Fault.LINK_LOSS])["allowed"][:, 0]
    assert shared[1] > 1
    assert alone[0] < shared[0] - 0.5


@pytest.mark.parametrize("request_size", [0, 5, 1e300])
def test_when_squeezed_it_gives_a_finite_answer_and_says_so(request_size):
    positions = [(0, 0, 5), (0.6, 0, 5), (-0.6, 0, 5), (9, 9, 5), (9, 9, 5)]
    velocities = [(0, 0, 0), (-2, 0, 0), (2, 0, 0), (0, 0, 0), (0, 0, 0)]
    decisions = filtered(positions, velocities, (request_size, 0, 0))
    assert decisions["infeasible"][0]
    assert decisions["allowed"][0] == pytest.approx(0, abs=0.01)
    assert decisions["allowed"][3, 0] * decisions["allowed"][4, 0] < 0  # from one point, apart
    assert np.abs(decisions["allowed"]).max() < 9


@pytest.mark.parametrize("way", [(1, 0, 0), (1, 1, 1), (0, -1, -1), (0, 0, 1), (0, 0, -1)])
@pytest.mark.parametrize("model", ["crazyflie", "x500"])
def test_the_fence_holds_a_charge_in_strong_wind(way, model):
    load = {"mass": 0.2, "cable": 1.0} if model == "x500" else None
    wind = {"disturbance": {"mean": [2, -2, 0], "std": 0.5}}
    mission = goto(vehicle(model=model, load=load), settle=0, sim=wind)
    trace = Trace(mission, behaviour=Scripted(lambda t, estimates: [1e3 * np.array(way)], 8))
    assert trace.summary["success"]
    assert trace.details("intervention")
    assert np.linalg.norm(trace.truth["velocity"], axis=2).max() < 2.3
    reached = trace.truth["position"][trace.in_task][-1, 0]
    assert way[0] == 0 or reached[0] > 3.2  # it is held at the wall, and no sooner
    assert trace.truth["load_position" if load else "position"][trace.in_task, 0, 2].min() > 0.05


@pytest.mark.parametrize("count", [2, 6])
def test_a_perfectly_symmetric_meeting_ends(count):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    ring = 2.5 * np.column_stack([np.cos(angles), np.sin(angles)])
    team = [vehicle(f"v{i}", "crazyflie", at, (*-at, 0.5)) for i, at in enumerate(ring)]
    silent = {
        "mocap": {"position_noise": 0, "attitude_noise": 0},
        "accelerometer": {"bias": 0, "noise": 0, "vibration": 0},
        "link": {"loss": 0},
    }
    summary = Trace(goto(*team, sim=silent)).summary
    assert summary["success"]
    assert summary["min_separation"] > 0.27


def test_a_vehicle_keeps_out_of_downwash_and_away_from_a_hanging_load():
    upper = vehicle("b", start=(1.5, 0), goal=(0, 0, 2.6), load=LOAD)

    def climb_underneath(t, estimates):
        targets = [(0, 0, 0.4 if t < 5 else 2.6), (0, 0, 2.6)]
        return 6 * (targets - estimates["position"]) - 4 * estimates["velocity"]

    mission = goto(vehicle(goal=(0, 0, 0.4)), upper, settle=0)
    trace = Trace(mission, behaviour=Scripted(climb_underneath, 10, count=2))
    low, high = trace.truth["position"][trace.in_task].transpose(1, 0, 2)
    below_load = np.maximum(high[:, 2] - 0.62 - low[:, 2], 0)
    aside = np.linalg.norm((high - low)[:, :2], axis=1)
    assert trace.safe
    assert np.hypot(aside / 0.54, below_load / 1.0).min() > 0.95


@pytest.mark.parametrize("speed", [0.5, 1.5])
def test_a_hovering_vehicle_gets_out_of_the_way_of_a_tracked_obstacle(speed):
    walker = {
        "name": "helmet",
        "radius": 0.4,
        "start": [-6 * speed, 0, 1.5],
        "velocity": [speed, 0, 0],
    }
    trace = Trace(goto(settle=10, obstacles=[{"tracked": walker}]))
    path = trace.truth["position"][:, 0]
    helmet = np.array(walker["start"]) + trace.t[:, None] * walker["velocity"]
    assert trace.summary["success"]
    assert 0.4 + 0.27 + 0.1 < np.linalg.norm(path - helmet, axis=1).min() < 1.5
    assert trace.summary["vehicles"]["a"]["goal_error"] < 0.05


def test_losing_sight_of_a_tracked_obstacle_holds_and_then_lands():
    def hide(flight, tick):
        if tick.t > 3:
            for _, frame in flight.simulator.frames._queue:
                frame["seen"][-1] = False

    obstacles = [{"tracked": {"name": "rover", "radius": 0.3, "start": [2, 2, 0]}}]
    trace = Trace(goto(settle=20, obstacles=obstacles), also=hide)
    assert trace.details("response") == ["hold", "land"]
    assert trace.summary["reason"] == "vehicle a: obstacle_loss"


@pytest.mark.parametrize("seed", [501, 502, 503])
def test_twenty_hostile_vehicles_neither_collide_nor_leave(seed):
    summary = hostile_flight(seed)
    assert (summary["collisions"], summary["arena_exits"], summary["hard_landings"]) == (0, 0, 0)
    assert summary["filtered_ticks"] > 5000
