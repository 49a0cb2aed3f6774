import itertools
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymavlink.dialects.v20 import common as mavlink
from scipy.spatial.transform import Rotation

from drivers.px4 import frames
from drivers.px4.byte_rate import check_uplink
from drivers.px4.parameters import ROUND_TRIP, check_parameters, values_after_hop
from drivers.px4.state import Px4State
from drivers.settings import LabVehicle
from drivers.vehicle import VehicleClock
from flight.records import GRAVITY, Mode
from sim.standins import px4_flight
from sim.standins.px4_flight import indoor_parameters
from tests.drivers.bench import Bench
from tests.helpers import shared_data


@given(st.integers(0, 2**32))
def test_frames_agree_with_their_definitions(seed):
    rng = np.random.default_rng(seed)
    ours, vector = Rotation.random(rng=rng), rng.normal(size=3)
    theirs = Rotation.from_quat(frames.attitude(ours.as_quat()))
    assert theirs.apply(frames.body(vector)) == pytest.approx(frames.world(ours.apply(vector)))
    angles = frames.to_euler(theirs.as_quat())
    assert angles == pytest.approx(theirs.as_euler("xyz"))
    assert Rotation.from_quat(frames.attitude(frames.from_euler(*angles))).approx_equal(
        ours, atol=1e-7
    )
    assert frames.heading(ours.as_euler("ZYX")[0]) == pytest.approx(angles[2])
    assert frames.world((1, 2, 3)) == (2, 1, -3)  # east, north, up to north, east, down


@pytest.fixture(scope="module")
def recorded():
    """A real flight's messages in both directions, with their time from its start."""
    data = shared_data("px4/px4_offboard_flight.tlog").read_bytes()
    parser, messages, at = mavlink.MAVLink(None), [], 0
    while at < len(data):
        end = at + 8 + 12 + data[at + 9]
        messages.append(
            (struct.unpack_from(">Q", data, at)[0] / 1e6, parser.parse_char(data[at + 8 : end]))
        )
        at = end
    return [(t - messages[0][0], message) for t, message in messages]


def test_modes_and_arming_of_a_real_flight(recorded):
    state, seen = Px4State(1), []
    for t, message in recorded:
        state.take(message)
        seen.append(((state.mode, state.armed, state.failsafe), round(t, 1)))
    changes = [next(group) for _, group in itertools.groupby(seen, key=lambda item: item[0])]
    assert changes[1:] == [
        (("hold", False, False), 1.0),
        (("offboard", True, False), 9.1),
        (("offboard", True, True), 52.7),  # from the text, before any heartbeat shows it
        (("land", True, True), 53.4),
        (("offboard", True, False), 54.4),  # the stream resumed
        (("land", True, False), 59.5),
        (("offboard", False, False), 63.5),
    ]
    assert "Disarming denied: not landed" in state.texts
    assert state.has_position
    assert state.voltage == pytest.approx(15.5, abs=1)


def test_accelerations_of_a_real_flight(recorded):
    """Against the derivative of the velocity in the same log, converted here by hand."""
    state, felt, velocities = Px4State(1), [], []
    for _, message in recorded:
        if sample := state.take(message):
            force = Rotation.from_quat(sample.attitude).apply(sample.specific_force)
            felt.append((sample.stamp, *force - (0, 0, GRAVITY)))
        elif message.get_type() == "LOCAL_POSITION_NED":
            velocities.append((message.time_boot_ms / 1e3, message.vy, message.vx, -message.vz))
    felt, velocities = np.array(felt), np.array(velocities)
    assert felt[:500, 1:].mean(axis=0) == pytest.approx(0, abs=0.1)
    grid = np.arange(felt[0, 0] + 12, felt[0, 0] + 50, 0.7)
    for axis in (1, 2, 3):
        gained = np.cumsum(felt[:, axis] * np.gradient(felt[:, 0]))
        ours = np.diff(np.interp(grid, felt[:, 0], gained))
        theirs = np.diff(np.interp(grid, velocities[:, 0], velocities[:, axis]))
        assert np.corrcoef(ours, theirs)[0, 1] > 0.9
        assert np.polyfit(theirs, ours, 1)[0] == pytest.approx(1, abs=0.15)


def from_system(system, message):
    message.pack(mavlink.MAVLink(None, system, 1))
    return message


def test_integer_parameters_long_texts_and_other_vehicles():
    state, encoder = Px4State(2), mavlink.MAVLink(None)
    raw_four = struct.unpack("<f", b"\4\0\0\0")[0]
    state.take(from_system(2, encoder.param_value_encode(b"COM_OBL_RC_ACT", raw_four, 6, 1, 0)))
    state.take(from_system(2, encoder.statustext_encode(2, b"x" * 50, 9, 0)))
    state.take(from_system(2, encoder.statustext_encode(2, b"yz", 9, 1)))
    state.take(from_system(3, encoder.heartbeat_encode(2, 12, 128, 6 << 16, 4)))
    assert state.parameters == {"COM_OBL_RC_ACT": 4}
    assert state.texts == ["x" * 50 + "yz"]
    assert (state.armed, state.heartbeats, state.other_systems) == (False, 0, {3})


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("COM_OBL_RC_ACT", 0),
        ("COM_OBL_RC_ACT", 1082130432),  # 4.0, written as a float
        ("COM_OF_LOSS_T", 5.0),
        ("NAV_RCL_ACT", 2),
        ("COM_LOW_BAT_ACT", 3),
        ("EKF2_EV_CTRL", 3),
        ("EKF2_BARO_CTRL", 0),
        ("MAV_FWDEXTSP", 0),
        ("MPC_TKO_RAMP_T", 3.0),
        ("EKF2_EV_POS_Z", -0.08),
        ("EKF2_EV_DELAY", 175.0),  # the default of old releases
    ],
)
def test_each_unsafe_parameter_is_named(name, value):
    (finding,) = check_parameters("a", indoor_parameters(True) | {name: value}, tracked=True)
    assert (finding.status, finding.detail.split()[0]) == ("fail", name)
    assert check_parameters("a", indoor_parameters(True), tracked=True)[0].status == "ok"
    assert "could not read" in check_parameters("a", {}, tracked=True)[0].detail


@pytest.mark.parametrize(
    ("changes", "found"),
    [
        ({"MPC_THR_HOVER": 0.62}, {}),
        ({"MPC_THR_HOVER": 0.5}, {"MPC_THR_HOVER": "warn"}),
        ({"MPC_THR_HOVER": 0.3}, {"MPC_THR_HOVER": "fail"}),
        ({"MPC_THR_HOVER": 0.75, "THR_MDL_FAC": 1.0}, {"MPC_THR_HOVER": "warn"}),
        ({"MPC_THR_HOVER": 0.77}, {"THR_MDL_FAC": "warn"}),
        ({"HTE_THR_RANGE": 0.2}, {"HTE_THR_RANGE": "warn"}),
        ({"HTE_THR_RANGE": 0.2, "MPC_USE_HTE": 0}, {}),
        ({"EKF2_EVP_NOISE": 0.1}, {"EKF2_EVP_NOISE": "warn"}),
        ({"EKF2_EVA_NOISE": 0.1}, {"EKF2_EVA_NOISE": "warn"}),
        ({"EKF2_EV_POS_X": 0.02}, {"EKF2_EV_POS_X": "warn"}),
        ({"EKF2_EV_DELAY": 50.0, ROUND_TRIP: 0.002}, {"EKF2_EV_DELAY": "warn"}),
        ({"EKF2_EV_DELAY": 50.0, ROUND_TRIP: 0.05}, {}),
        ({"MAN_OVERRIDE_SPD": -1.0}, {"MAN_OVERRIDE_SPD": "warn"}),
        ({"MAN_OVERRIDE_SPD": 1.0}, {}),
    ],
)
def test_thrust_vision_and_sticks_are_judged_and_the_advice_mends_them(changes, found):
    """The airframe's weight is 0.59 of its full thrust, as an X500's."""
    values = indoor_parameters(True) | {"THR_MDL_FAC": 0.0} | changes

    def judged():
        return [f for f in check_parameters("a", values, True, 0.59) if f.status != "ok"]

    assert {f.detail.split()[0]: f.status for f in judged()} == found
    for finding in judged():
        values |= finding.set_to
    assert not any(finding.set_to for finding in judged())


def test_the_curve_of_a_quadratic_thrust_is_told():
    values = indoor_parameters(True) | {"THR_MDL_FAC": 0.0, "MPC_THR_HOVER": 0.59**0.5}
    (finding,) = check_parameters("a", values, True, 0.59)
    assert "about 2.0 times" in finding.detail  # the slope of a square, against its chord
    assert "set it to 1.0 and MPC_THR_HOVER to 0.59" in finding.advice


def test_the_hover_value_after_a_hop_gives_the_thrust_that_is_asked_for(monkeypatch):
    bench = Bench(monkeypatch, "px4")
    values = bench.stand_in.flight.parameters
    values["MPC_THR_HOVER"] *= 0.95
    bench.launch()

    def thrust():
        bench.run(0.1)
        return (bench.body["setpoint"]["acceleration"][2] + GRAVITY) / (1 + GRAVITY)

    assert thrust() == pytest.approx(0.95)
    values |= values_after_hop(values, thrust(), None)
    assert thrust() == pytest.approx(1, abs=0.002)
    assert values_after_hop(values | {ROUND_TRIP: 0.002}, thrust(), 0.025) == {}
    assert values_after_hop(values | {ROUND_TRIP: 0.04}, 1.0, 0.025) == {"EKF2_EV_DELAY": 45}


@pytest.mark.parametrize(
    ("limit", "status", "set_to"),
    [
        (0, "ok", {}),
        (7500, "ok", {}),
        (3000, "warn", {"MAV_0_RATE": 0}),
        (1200, "fail", {"MAV_0_RATE": 0}),
    ],
)
def test_a_full_port_is_cleared_of_what_is_not_needed_or_else_named(
    monkeypatch, limit, status, set_to
):
    bench, odometry = Bench(monkeypatch, "px4"), mavlink.MAVLINK_MSG_ID_ODOMETRY
    bench.stand_in.flight.parameters["MAV_0_RATE"] = limit
    bench.stand_in.periods[odometry] = 1 / 30
    bench.driver._read_setup()
    bench.driver._check_byte_rate()
    finding = bench.notes[-1]["finding"]
    assert (finding["item"], finding["status"], finding["set_to"]) == ("byte rate", status, set_to)
    assert np.isfinite(bench.stand_in.periods[odometry]) == (not limit)


@pytest.mark.parametrize(("baud", "status"), [(57_600, "fail"), (115_200, "ok")])
def test_a_serial_line_must_carry_setpoints_and_poses(monkeypatch, baud, status):
    bench, sent = Bench(monkeypatch, "px4", tracked=True), []
    bench.launch()
    write = bench.driver._transport.write
    bench.driver._transport.write = lambda data: sent.append(len(data)) or write(data)
    bench.run(1)
    (finding,) = check_uplink(LabVehicle(name="a", link=f"serial://line:{baud}"), 50, True)
    assert finding.status == status
    assert sum(sent) == pytest.approx(int(finding.detail.split()[6]), rel=0.1)


ALTITUDE_CRUISE, NEWER_MODE = (11, 0), (12, 0)


@pytest.mark.parametrize(
    "mode", [px4_flight.POSITION, ALTITUDE_CRUISE, NEWER_MODE, px4_flight.HOLD]
)
@pytest.mark.parametrize("when", ["as the loop fails", "while it lands", "while it is unheard"])
def test_land_never_overrules_a_pilot(monkeypatch, mode, when):
    bench = Bench(monkeypatch, "px4")
    flight, reply, backlog = bench.stand_in.flight, bench._answer, []
    bench.launch()
    bench.run(0.3)
    if when == "while it is unheard":
        bench.stand_in.socket.sendto = lambda *answer: backlog.append(answer)
        bench.run(1.2)
    bench.setpoint["mode"] = Mode.LAND
    if when == "while it lands":
        assert bench.run(0.3, lambda: flight.intended == px4_flight.LAND)
        bench.run(0.3)
    flight.set_mode(mode)
    if backlog:  # its heartbeats from before the pilot's doing come late
        bench.run(0.3)
    bench.stand_in.socket.sendto = reply
    for answer in backlog:
        reply(*answer)
    assert not bench.run(3, lambda: flight.intended != mode)
    assert bench.telemetry["taken_over"]


@pytest.mark.parametrize("mode", [ALTITUDE_CRUISE, NEWER_MODE])
def test_a_failsafes_warning_in_a_pilots_mode_brings_no_land(monkeypatch, mode):
    bench = Bench(monkeypatch, "px4")
    bench.launch()
    bench.stand_in.flight.set_mode(mode)
    send = bench.stand_in._codec.heartbeat_send
    bench.stand_in._codec.heartbeat_send = lambda *fields: send(*fields[:4], 5)
    assert not bench.run(3, lambda: bench.stand_in.flight.intended != mode)


def test_a_vehicles_clock_is_read_through_jitter_and_drift():
    rng, clock = np.random.default_rng(0), VehicleClock(link_delay=0.02)
    times = np.arange(0, 60, 0.01)
    arrivals = np.maximum.accumulate(times + 0.02 + rng.exponential(0.005, len(times)))
    stamps = [
        clock.stamp(1.0005 * t + 777, arrival) for t, arrival in zip(times, arrivals, strict=True)
    ]
    assert np.abs(stamps - times)[100:].max() < 0.002


def test_a_backlog_after_a_stall_is_stamped_as_old():
    clock, times = VehicleClock(link_delay=0), np.arange(1, 6, 0.01)
    arrivals = np.where((times > 3) & (times < 4.5), 4.5, times)
    stamps = [clock.stamp(t + 777, arrival) for t, arrival in zip(times, arrivals, strict=True)]
    assert stamps == pytest.approx(times)
