"""Each driver keeps the loop's contract against its firmware's rules, whatever the timing."""

import math
import struct

import numpy as np
import pytest

from flight.records import Mode
from sim.settings import Radio
from sim.standins import px4_flight
from tests.drivers.bench import KINDS, TICK, Bench

each_kind = pytest.mark.parametrize("kind", KINDS)
AT_ONCE = 0.1  # s, for the link's delay and a lost packet


@pytest.fixture
def make(monkeypatch):
    return lambda *arguments, **options: Bench(monkeypatch, *arguments, **options)


def assert_flies(bench, ignored_for):
    assert ignored_for < AT_ONCE
    assert not bench.run(0.6, lambda: not (bench.powered and bench.telemetry["armed"]))
    assert not bench.telemetry["taken_over"], bench.notes


@each_kind
def test_it_flies_again_after_any_pause(make, kind):
    """A Crazyflie counts as flying for 2 s, and disarms 3 s after that and 30 s after arming."""
    bench = make(kind, loss=0.02)
    for pause in (0.3, 1.0, 1.9, 2.1, 4.0, 4.9, 5.1, 6.0, 40.0, 0.3):
        assert_flies(bench, bench.launch())
        bench.touch_down()
        bench.run(TICK)
        assert not bench.run(pause - TICK, lambda: bench.telemetry["armed"])
        assert not bench.powered


@pytest.mark.parametrize("kind", ["brushed", "old brushed", "brushless"])
@pytest.mark.parametrize("pause", [0.3, 31.0])
def test_once_armed_it_stays_so_while_it_waits_for_the_others(make, kind, pause):
    bench = make(kind)
    bench.launch()
    bench.touch_down()
    bench.run(pause)
    bench.arm = True
    assert bench.run(7, lambda: bench.telemetry["armed"])
    assert not bench.run(7, lambda: not bench.firmware_armed)
    assert_flies(bench, bench.send_up())


@pytest.mark.parametrize(
    ("kind", "within"), [("px4", 0.2), ("brushless", 0.2), ("old brushless", 2.4)]
)
def test_it_is_disarmed_from_touchdown_on(make, kind, within):
    bench = make(kind)
    assert not bench.run(3, lambda: bench.firmware_armed)
    bench.launch()
    bench.run(1)
    bench.touch_down()
    assert bench.run(within, lambda: not bench.firmware_armed)
    assert not bench.run(8, lambda: bench.firmware_armed or bench.telemetry["taken_over"])


@each_kind
@pytest.mark.parametrize("delay", [0.01, 0.15])
def test_a_launch_can_be_called_off_at_any_moment(make, kind, delay):
    bench = make(kind, delay=delay)
    for wait in (0.02, 0.1, 0.3, 1.1, 1.3, 1.5, 3.5):
        bench.arm = True
        bench.run(wait)
        bench.arm = False
        bench.run(0.3 if wait in (0.1, 1.3) else 1.2)
        assert "brushed" in kind or wait in (0.1, 1.3) or not bench.firmware_armed
    assert bench.launch() < AT_ONCE + delay
    assert not bench.run(1, lambda: not bench.powered or bench.telemetry["taken_over"])


@each_kind
def test_an_answer_to_an_earlier_request_does_not_count(make, kind):
    bench = make(kind)
    bench.arm = True
    assert bench.run(7, lambda: bench.telemetry["armed"])
    for wanted in (False, True):  # and the driver misses that
        bench.link.arm(np.array([wanted]))
        assert not bench.link.telemetry(bench.t)["armed"][0]
    assert_flies(bench, bench.launch())


@each_kind
@pytest.mark.parametrize("flown", [False, True])
def test_a_loop_that_stalls_on_the_floor_leaves_it_safe_and_fit_to_fly(make, kind, flown):
    bench = make(kind)
    bench.arm = True
    if flown:
        bench.launch()
        bench.touch_down()
    bench.run(TICK if flown else 3)
    bench.loop_alive = False
    bench.run(3)
    assert "brushed" in kind or not bench.firmware_armed
    bench.loop_alive = True
    assert_flies(bench, bench.launch())


@each_kind
def test_one_that_is_sent_up_unarmed_never_takes_off_later(make, kind):
    bench = make(kind)
    bench.arm, bench.setpoint["mode"] = True, Mode.ACCELERATION
    bench.setpoint["acceleration"] = (0, 0, 1)
    assert not bench.run(5, lambda: bench.powered)
    assert bench.telemetry["taken_over"]


def turn_and_land(bench, yaw):
    bench.launch()
    bench.run(0.5)
    bench.body["attitude"] = (0, 0, math.sin(yaw / 2), math.cos(yaw / 2))
    bench.run(0.5)
    bench.touch_down()


@pytest.mark.parametrize("kind", ["brushless", "old brushed"])
def test_a_crazyflie_that_has_turned_keeps_its_heading_on_the_floor(make, kind):
    bench = make(kind, tracked=True)
    for yaw, pause in ((2.0, 20), (-1.5, 0.3)):
        turn_and_land(bench, yaw)
        assert not bench.run(
            pause, lambda: abs(math.remainder(bench.stand_in.yaw_error, math.tau)) > 0.15
        )
    assert_flies(bench, bench.launch())


def test_with_no_tracker_a_crazyflie_whose_heading_has_drifted_is_not_armed(make):
    bench = make("brushless")
    turn_and_land(bench, 2.0)
    bench.stand_in.localised = False  # as with a deck that gives no heading
    bench.run(5)
    bench.arm = True
    assert not bench.run(7, lambda: bench.firmware_armed)
    assert bench.notes[-1]["note"].endswith("deg from how it landed")


def test_px4_that_is_slow_to_arm_is_still_disarmed_after_landing(make):
    bench, asked = make("px4"), []
    flight = bench.stand_in.flight
    flight.set_armed, set_armed = lambda *values: asked.append(values) or 0, flight.set_armed
    bench.arm = True
    bench.run(3, lambda: asked)
    bench.run(0.8)
    flight.set_armed = set_armed
    set_armed(True, 0)
    assert_flies(bench, bench.launch())
    bench.touch_down()
    assert bench.run(0.2, lambda: not flight.armed)


def test_px4_that_a_pilot_has_armed_between_flights_is_left_alone(make):
    bench = make("px4")
    flight = bench.stand_in.flight
    bench.launch()
    bench.touch_down()
    bench.run(3)
    flight.set_mode(px4_flight.POSITION)
    flight.set_armed(True, 0)
    bench.body["on_floor"] = False
    bench.run(2)
    bench.arm = True
    assert not bench.run(7, lambda: bench.telemetry["armed"])
    bench.arm = False
    bench.run(1)
    bench.driver.close()
    assert (flight.armed, flight.intended) == (True, px4_flight.POSITION)


@pytest.mark.parametrize("kind", ["brushless", "px4"])
def test_the_yaw_rate_arrives_with_its_sign_and_unit(make, kind):
    bench = make(kind)
    bench.launch()
    for yaw, rate in ((3.1, 1.5), (-3.1, -2.0)):
        bench.setpoint["yaw"], bench.setpoint["yaw_rate"] = yaw, rate
        bench.run(0.1)
        flown = bench.body["setpoint"]
        assert math.remainder(flown["yaw"] - yaw, math.tau) == pytest.approx(0, abs=0.01)
        assert flown["yaw_rate"] == pytest.approx(rate, abs=0.002)


@each_kind
def test_a_vehicle_that_is_handed_over_is_landed_for_good(make, kind):
    bench = make(kind)
    bench.launch()
    bench.setpoint["position"], bench.setpoint["yaw_rate"] = (0, 0, 1), 1.0
    bench.run(1)
    flown, tick = [], bench.driver._posted.wait

    def watch(timeout):
        if bench.telemetry["taken_over"]:
            bench.setpoint["mode"] = Mode.ACCELERATION
            bench.body["on_floor"] = len(flown) > 100
            flown.append((bench.telemetry["armed"], bench.powered, bench.body["setpoint"].copy()))
        return tick(timeout)

    bench.driver._posted.wait, bench.setpoint["mode"] = watch, Mode.LAND
    assert bench.run(10, lambda: not bench.telemetry["armed"])
    for armed, powered, setpoint in flown[10:100]:
        assert (armed, powered, setpoint["yaw_rate"]) == (True, True, 0)
    assert flown[99][2]["acceleration"][2] < flown[0][2]["acceleration"][2] - 1
    assert not bench.powered
    assert not bench.run(6, lambda: bench.powered or getattr(bench.stand_in, "locked", False))


@pytest.mark.parametrize("kind", ["brushless", "old brushed"])
@pytest.mark.parametrize("loss", [0.0, 0.4])
def test_a_crazyflie_that_is_handed_over_needs_no_further_packet(make, kind, loss):
    """Its watchdog would cut the motors at 2 s, and so would a notice that overtook the plan."""
    bench = make(kind)
    bench.launch()
    bench.setpoint["position"], tick = (0, 0, 1), bench.driver._posted.wait
    bench.run(1)
    began, powered, bench.stand_in._radio = bench.t, [], Radio(delay=0.02, loss=loss)

    def lose_the_link(timeout):
        bench.stand_in.linked = bench.t < began + 1.2
        powered.append(bench.powered)
        return tick(timeout)

    bench.driver._posted.wait, bench.setpoint["mode"] = lose_the_link, Mode.LAND
    bench.run(9)
    assert 4 < TICK * powered.index(False) < 7
    assert not any(powered[powered.index(False) :])
    assert not bench.stand_in.locked


def test_a_crazyflie_that_has_restarted_is_not_armed_with_its_default_parameters(make):
    bench = make("brushless")
    bench.run(3)
    bench.booted_at, bench.arm = bench.t, True
    assert not bench.run(5, lambda: bench.telemetry["armed"])
    assert bench.notes[0]["note"].startswith("it has restarted")


def test_a_crazyflie_keeps_its_height_without_setpoints_however_heavy_it_is(make):
    bench = make("brushed")
    bench.launch()
    bench.body["specific_force"] = (0, 0, 9.81)  # it hovers, and needs 20% more for that
    bench.setpoint["position"], bench.setpoint["acceleration"] = (0, 0, 1), (0, 0, 1.96)
    bench.run(0.1)
    flown, asked = bench.body["setpoint"]["acceleration"], bench.body["setpoint"].copy()
    assert not bench.run(4, lambda: abs(flown[2] - asked["acceleration"][2]) > 0.7)  # one step
    assert flown == pytest.approx(asked["acceleration"], abs=0.01)
    bench.stand_in.linked = False
    bench.run(1)
    assert flown == pytest.approx(asked["acceleration"], abs=0.2)


@pytest.mark.parametrize("kind", ["brushless", "px4"])
def test_one_that_is_handed_over_as_it_launches_is_disarmed(make, kind):
    bench = make(kind)
    bench.arm = True
    bench.run(7, lambda: bench.telemetry["armed"])
    bench.setpoint["mode"] = Mode.LAND
    assert not bench.run(0.6, lambda: bench.powered)
    assert bench.telemetry["taken_over"]
    assert not bench.telemetry["armed"]
    assert not bench.firmware_armed


@pytest.mark.parametrize("kind", ["brushed", "px4"])
def test_a_single_stop_ends_the_drivers_own_landing(make, kind):
    bench = make(kind)
    bench.launch()
    bench.setpoint["position"], tick = (0, 0, 1), bench.driver._posted.wait
    bench.run(1)
    began = bench.t

    def stop_once(timeout):
        bench.setpoint["mode"] = Mode.STOP if round((bench.t - began) / TICK) == 20 else Mode.LAND
        return tick(timeout)

    bench.driver._posted.wait = stop_once
    assert bench.run(2, lambda: not bench.powered)
    assert bench.t - began < 0.4 + AT_ONCE
    assert bench.run(0.5, lambda: not bench.firmware_armed)


@each_kind
def test_closing_just_after_touchdown_leaves_it_fit_to_fly(make, kind):
    bench = make(kind)
    bench.launch()
    bench.run(1)
    bench.touch_down()
    bench.run(TICK)
    bench.driver.close()
    for _ in range(300):
        bench.stand_in.update(bench.stand_in.t + TICK)
        assert "brushed" in kind or not bench.firmware_armed
    assert not getattr(bench.stand_in, "locked", False)


@pytest.mark.parametrize("decoupled", [None, 0, 1], ids=["v1.14", "coupled", "decoupled"])
@pytest.mark.parametrize("up", [-4.0, 6.0])
def test_px4_gives_the_sideways_push_that_is_asked_for_at_any_lift(monkeypatch, decoupled, up):
    bench = Bench(monkeypatch, "px4")
    for parameters in (bench.stand_in.flight.parameters, bench.driver._state.parameters):
        parameters.pop("MPC_ACC_DECOUPLE", None)
        parameters |= {} if decoupled is None else {"MPC_ACC_DECOUPLE": decoupled}
    bench.launch()
    bench.setpoint["acceleration"] = (2, -1, up)
    bench.run(0.2)
    assert bench.body["setpoint"]["acceleration"] == pytest.approx((2, -1, up), abs=1e-4)


def test_a_write_that_a_fade_has_swallowed_is_repeated(make):
    bench = make("brushed")
    values, connection = bench.stand_in.parameters.values, bench.driver._connection
    write = struct.pack("<Hf", list(values).index("ctrlMel.kd_z"), 0.5)
    connection.unconfirmed["ctrlMel.kd_z"] = (write, 0.5)
    assert bench.run(1, lambda: values["ctrlMel.kd_z"] == 0.5)


@pytest.mark.parametrize("kind", ["brushed", "brushless"])
@pytest.mark.parametrize("rise", [0.0, 0.3])
def test_one_that_rises_again_in_a_fade_at_touchdown_is_landed_and_not_dropped(
    monkeypatch, kind, rise
):
    bench = Bench(monkeypatch, kind, tracked=True)
    bench.launch()
    bench.run(0.5)
    bench.stand_in.linked, began, tick, sent = False, bench.t, bench._tick, []
    bench.touch_down()
    bench.driver._cf.supervisor.send_arming_request = sent.append  # a radio would deliver it late

    def rising(timeout):
        bench.body["position"][2] = rise * min(bench.t - began, 1.0)
        bench.stand_in.linked = bench.t > began + 1.0
        if began + 1.2 < bench.t < began + 1.5:
            assert (bench.powered, bool(sent) and bench.powered) == (bool(rise), False)
        return tick(timeout)

    bench.driver._posted.wait = rising
    bench.run(1.6)
    assert bench.driver.taken_over == bool(rise)
