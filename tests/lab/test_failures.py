"""Things that die in flight. Each flight has a Crazyflie, a, and a PX4 vehicle, b."""

import itertools
import json
import signal
import subprocess
import threading

import pytest

from benchmarks.emulated import emulated, open_emulator
from flight.records import Phase
from sim.standins import px4_flight
from tests.helpers import VOLARY, goto, vehicle
from tests.lab.harness import break_the_estimator, fly_in_lab, needs_motioncapture, wait_for

pytestmark = pytest.mark.realtime


@pytest.fixture(autouse=True)
def _tracker_library():
    needs_motioncapture()


def pair(settle=30, **sections):
    team = (
        vehicle("a", "crazyflie", (-1.5, 0), (-1.5, 0, 0.7)),
        vehicle("b", "x500", (1.5, 0), (1.5, 0, 0.7)),
    )
    return goto(*team, settle=settle, **sections)


def once_in_task(action):
    """A few ticks in, when the command to climb has certainly reached the vehicles."""
    ticks = itertools.count(1)

    def hook(session, tick):
        if (tick.decisions["phase"] == Phase.TASK).all() and next(ticks) == 3:
            action(session)

    return hook


def start_flying(folder, emulator):
    command = [VOLARY, "fly", "mission.yaml", "--lab", "lab.yaml", "--yes", "--json"]
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True)
    heights = emulator.simulator.bodies["position"][:, 2]
    wait_for(lambda: (heights > 0.65).all() or process.poll() is not None)
    assert process.poll() is None
    return process


def test_a_dead_tracker_lands_every_vehicle_blind(tmp_path):
    with open_emulator(pair(), tmp_path) as emulator:
        trace = fly_in_lab(
            tmp_path / "lab.yaml", pair(), once_in_task(lambda _: emulator.tracker.close())
        )
        assert emulator.simulator.bodies["on_floor"].all()
        assert emulator.simulator.bodies["touchdown_speed"].max() < 1
    for name in "ab":
        assert trace.details("response", name)[-2:] == ["hold", "descend_blind"]


def test_a_dead_link_to_one_vehicle_leaves_the_other_flying(tmp_path):
    mission = pair(
        2, sim={"faults": [{"kind": "link_loss", "vehicle": "b", "at": 2, "duration": 1}]}
    )
    with open_emulator(mission, tmp_path) as emulator:
        trace = fly_in_lab(tmp_path / "lab.yaml", mission)
        assert emulator.vehicles[1].flight.intended == px4_flight.LAND  # not OFFBOARD again
        assert emulator.simulator.bodies["touchdown_speed"].max() < 1
    assert trace.events("link_loss", "b")
    assert trace.events("takeover", "b")
    assert "land" not in trace.details("response", "a")
    assert trace.summary["vehicles"]["a"]["goal_error"] < 0.05


def test_killed_driver_processes_leave_the_vehicles_to_their_watchdogs(tmp_path):
    def kill(session):
        for child in session.link.children.values():
            child.process.kill()

    with open_emulator(pair(), tmp_path) as emulator:
        modes, once = set(), once_in_task(kill)

        def watch(session, tick):
            once(session, tick)
            modes.add(emulator.vehicles[1].flight.mode)

        trace = fly_in_lab(tmp_path / "lab.yaml", pair(), watch)
        wait_for(lambda: emulator.vehicles[0].locked)
    assert px4_flight.LAND in modes
    assert trace.events("link_loss", "a")
    assert trace.events("link_loss", "b")
    assert trace.estimates["position"][-1, :, 2] == pytest.approx(
        [0, 0.227], abs=0.05
    )  # on its legs


def test_stalled_driver_processes_latch_and_land(tmp_path):
    def stall(session):
        for child in session.link.children.values():
            child.process.send_signal(signal.SIGSTOP)
            threading.Timer(1.0, child.process.send_signal, [signal.SIGCONT]).start()

    with open_emulator(pair(), tmp_path) as emulator:
        trace = fly_in_lab(tmp_path / "lab.yaml", pair(), once_in_task(stall))
        assert emulator.simulator.bodies["on_floor"].all()
        assert emulator.simulator.bodies["touchdown_speed"].max() < 1
    for name in "ab":
        assert trace.events("takeover", name)


def test_a_killed_emulator_ends_the_flight(tmp_path):
    with emulated(pair(), tmp_path) as emulator:
        trace = fly_in_lab(tmp_path / "lab.yaml", pair(), once_in_task(lambda _: emulator.kill()))
    for name in "ab":
        assert trace.events("link_loss", name)
        assert trace.details("response", name)[-1] == "descend_blind"
    assert not trace.summary["success"]


def test_a_pilot_who_takes_over_keeps_the_vehicle(tmp_path):
    with open_emulator(pair(1), tmp_path) as emulator:
        flight, seen = emulator.vehicles[1].flight, []
        take = once_in_task(lambda session: flight.set_mode(px4_flight.POSITION))

        def pilot(session, tick):
            take(session, tick)
            if (
                tick.decisions["phase"][0] == Phase.GROUND
                and flight.intended == px4_flight.POSITION
            ):
                seen.append((flight.armed, emulator.simulator.bodies["position"][1, 2] > 0.3))
                if len(seen) == 25:
                    flight.set_mode(px4_flight.LAND)

        trace = fly_in_lab(tmp_path / "lab.yaml", pair(1), pilot)
    assert seen == [(True, True)] * 25
    assert trace.summary["reason"].startswith("vehicle b: takeover")


def test_after_an_exception_in_the_estimator_the_drivers_land(tmp_path, monkeypatch):
    with open_emulator(pair(), tmp_path) as emulator:
        trace = fly_in_lab(tmp_path / "lab.yaml", pair(), break_the_estimator(monkeypatch, 0.6))
        crazyflie, px4 = emulator.vehicles
        assert emulator.simulator.bodies["on_floor"].all()
        assert emulator.simulator.bodies["touchdown_speed"].max() < 1
        assert not any((crazyflie.locked, px4.flight.armed))
    assert trace.summary["reason"].startswith("the drivers had to land, after ZeroDivisionError")
    for name in "ab":
        assert "the loop has failed, so the driver lands it" in trace.details("driver", name)
        assert trace.details("phase", name)[-1] == "ground"


def test_when_the_loop_is_killed_the_drivers_land_by_themselves(tmp_path):
    with open_emulator(pair(), tmp_path) as emulator, start_flying(tmp_path, emulator) as process:
        process.kill()
        crazyflie, px4 = emulator.vehicles
        wait_for(lambda: not crazyflie.running and not px4.running)
        values = crazyflie.parameters.values  # they are put back one packet at a time
        wait_for(lambda: (values["stabilizer.controller"], values["ctrlMel.kp_z"]) == (1, 1.25))
        assert emulator.simulator.bodies["touchdown_speed"].max() < 1
        assert not crazyflie.locked


def test_a_second_ctrl_c_stops_real_motors(tmp_path):
    with open_emulator(pair(), tmp_path) as emulator, start_flying(tmp_path, emulator) as process:
        process.send_signal(signal.SIGINT)
        # Two signals that wait for the same process count as one.
        wait_for(lambda: (emulator.simulator.bodies["velocity"][:, 2] < -0.15).all())
        process.send_signal(signal.SIGINT)
        summary = json.loads(process.communicate(timeout=300)[0])
        assert emulator.vehicles[0].locked
        assert not emulator.vehicles[1].flight.armed
        assert emulator.simulator.bodies["touchdown_speed"].min() > 2
    assert (process.returncode, summary["success"]) == (1, False)
