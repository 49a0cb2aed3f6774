import itertools
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymavlink.dialects.v20 import common as mavlink
from scipy.spatial.transform import Rotation

from drivers.px4 import frames
from drivers.px4.parameters import check_parameters
from drivers.px4.state import Px4State
from drivers.vehicle import VehicleClock
from flight.records import GRAVITY
from sim.standins.px4_flight import indoor_parameters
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
    ],
)
def test_each_unsafe_parameter_is_named(name, value):
    (finding,) = check_parameters("a", indoor_parameters(True) | {name: value}, tracked=True)
    assert (finding.status, finding.detail.split()[0]) == ("fail", name)
    assert check_parameters("a", indoor_parameters(True), tracked=True)[0].status == "ok"
    assert "could not read" in check_parameters("a", {}, tracked=True)[0].detail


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
