"""An exception in any stage of the tick."""

import numpy as np
import pytest

from flight.records import Mode, Phase
from missions import FlightError, fly
from missions.flying.replay import replay
from tests.helpers import LOAD, Trace, goto, vehicle

STAGES = [
    "estimation.estimator.StateEstimator.update",
    "estimation.estimator.StateEstimator.commanded",
    "flight.safety.detection.Detector.detect",
    "flight.loop.next_status",
    "flight.pilot.Pilot.fly",
    "flight.safety.separation.SeparationFilter.apply",
    "flight.loop.write_setpoints",
    "flight.journal.Journal.events",
    "missions.flying.executor.OrderExecutor.direct",
    "missions.flying.executor.OrderExecutor.review",
]
PAIR = (
    vehicle("a", "crazyflie", (-1, 0), (-1, 1, 1.5)),
    vehicle("b", start=(1, 0), goal=(1, 0, 2), load=LOAD),
)


def broken(*arguments):
    raise FloatingPointError("on purpose")


def breaking(monkeypatch, stage, at, then=lambda flight, tick: None):
    def also(flight, tick):
        if tick.t >= at:
            monkeypatch.setattr(stage, broken)
            then(flight, tick)

    return also


@pytest.mark.parametrize("stage", STAGES)
def test_the_drivers_land_every_vehicle_and_there_is_a_summary(stage, monkeypatch, tmp_path):
    trace = Trace(goto(*PAIR), also=breaking(monkeypatch, stage, 4.5), log=tmp_path / "flight.mcap")
    assert (
        "the drivers had to land, after FloatingPointError: on purpose" in trace.summary["reason"]
    )
    assert (trace.setpoints["mode"][trace.t > 4.51][0] == Mode.LAND).all()
    assert trace.truth["position"][-1, :, 2] == pytest.approx(0, abs=1e-3)
    assert (trace.decisions["phase"][-1] == Phase.GROUND).all()
    assert max(each["touchdown_speed"] for each in trace.summary["vehicles"].values()) < 0.8
    assert np.abs(trace.estimates["position"] - trace.truth["position"])[trace.t > 1].max() < 0.05
    assert trace.t[-1] < 12
    monkeypatch.undo()
    differences = replay(tmp_path, None, lambda share: None)["setpoints"]
    assert (differences["first_difference"] or 99) > 4.51


def test_the_operator_can_still_stop_the_motors(monkeypatch):
    def stop(flight, tick):
        if tick.t > 5:
            flight.operator.stop_motors()

    trace = Trace(goto(*PAIR), also=breaking(monkeypatch, STAGES[0], 4.5, stop))
    assert (trace.setpoints["mode"][trace.t > 5.03] == Mode.STOP).all()
    assert trace.summary["hard_landings"] == 2


@pytest.mark.parametrize("at", [0.0, 0.31])
def test_on_the_floor_nothing_is_armed_or_flown(at, monkeypatch):
    trace = Trace(goto(), also=breaking(monkeypatch, STAGES[0], at))
    assert (trace.summary["success"], trace.summary["armed"]) == (False, False)
    assert (trace.setpoints["mode"] == Mode.OFF).all()
    assert not trace.flight.simulator.telemetry(1.0)["armed"].any()


def test_a_script_is_told(monkeypatch):
    team = fly({"vehicles": PAIR})
    team["a"].take_off()
    monkeypatch.setattr(STAGES[0], broken)
    with pytest.raises(FlightError, match="the drivers had to land"), team:
        team["a"].go_to([0, 1, 1])
    assert [each.state.position[2] for each in team] == pytest.approx([0, 0], abs=0.02)


def test_one_that_touches_down_in_the_very_tick_is_switched_off(monkeypatch):
    clean = Trace(goto(settle=0))
    at = clean.events("phase")[-1]["t"] - 0.03
    trace = Trace(goto(settle=0), also=breaking(monkeypatch, "flight.pilot.Pilot.fly", at))
    assert trace.events("error", None)[0]["t"] == pytest.approx(at + 0.03)
    assert (trace.setpoints["mode"][trace.t > at + 0.02] == Mode.OFF).all()
