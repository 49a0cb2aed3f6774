"""The stand-ins keep the firmware's rules, so that a driver that breaks one fails here too."""

import math
import struct

import numpy as np
import pytest
from cflib.utils.encoding import compress_quaternion, decompress_quaternion
from pymavlink.dialects.v20 import common as mavlink
from scipy.spatial.transform import Rotation

from flight.vehicles import Vehicle
from sim.bodies import build_bodies
from sim.settings import Radio
from sim.standins import px4_flight, rotations
from sim.standins.crazyflie import CrazyflieStandIn, _pack_rotation, _unpack_yaw
from sim.standins.px4 import Px4StandIn

STOP, NOTIFY, ARM = b"\x70\0", b"\x71\0\0\0\0\0", b"\x91\1\1"
OLD_ARM, OLD_DISARM = b"\xd0\1\1", b"\xd0\1\0"


def full_state(ax):
    return b"\x70\6" + struct.pack("<9hI3h", *[0] * 6, round(1e3 * ax), 0, 0, 3 << 30, 0, 0, 0)


@pytest.fixture
def make():
    made = []

    def build(kind, model, *more):
        body = build_bodies([Vehicle(name="a", model=model, start=(0, 0, 0))])[0]
        made.append(kind(body, Radio(delay=0, loss=0), np.random.default_rng(0), False, *more))
        return made[-1]

    yield build
    for each in made:
        each.socket.close()


def run(stand_in, seconds, *packets):
    """Let time pass, sending the packets at 50 Hz. Return the acceleration flown, or None."""
    for _ in range(round(seconds / 0.02)):
        for packet in packets:
            stand_in.receive(packet, None)
        stand_in.update(stand_in.t + 0.02)
    setpoint = stand_in.body["setpoint"]
    return setpoint["acceleration"].copy() if setpoint["mode"] else None


def test_packed_rotations_agree_with_cflib():
    for rotation in Rotation.random(50, np.random.default_rng(0)):
        unpacked = Rotation.from_quat(
            decompress_quaternion(_pack_rotation(rotation.as_quat().tolist()))
        )
        assert unpacked.approx_equal(rotation, atol=0.01)
        yaw = rotation.as_rotvec()[0]
        packed = compress_quaternion(Rotation.from_rotvec((0, 0, yaw)).as_quat())
        assert math.remainder(_unpack_yaw(packed) - yaw, math.tau) == pytest.approx(0, abs=0.01)


def test_plain_rotations_agree_with_scipy():
    for rotation in Rotation.random(50, np.random.default_rng(0)):
        matrix = rotations.matrix_of(rotations.turned_by(2.0, rotation.as_quat()))
        assert matrix == pytest.approx((Rotation.from_rotvec((0, 0, 2)) * rotation).as_matrix())
        assert rotations.angles_of(rotation.as_matrix()) == pytest.approx(rotation.as_euler("xyz"))


def test_a_brushless_needs_arming_mellinger_and_its_own_thrust_scale(make):
    crazyflie = make(CrazyflieStandIn, "crazyflie-brushless")
    assert run(crazyflie, 0.1, full_state(2)) is None
    assert run(crazyflie, 0.2, ARM, full_state(2)) == pytest.approx(0)
    crazyflie.parameters.values["stabilizer.controller"] = 2
    assert run(crazyflie, 0.1, full_state(2)) == pytest.approx((2 * 1.61, 0, 9.81 * 0.61), rel=0.01)


def test_a_crazyflies_watchdog_levels_and_then_locks(make):
    crazyflie = make(CrazyflieStandIn, "crazyflie")
    crazyflie.parameters.values["stabilizer.controller"] = 2
    run(crazyflie, 0.1, full_state(2))
    assert run(crazyflie, 0.4)[0] > 1.9
    assert run(crazyflie, 1.0)[0] == 0
    assert run(crazyflie, 0.7) is None
    assert run(crazyflie, 0.1, full_state(2)) is None


@pytest.mark.parametrize(("farewell", "locks"), [([], True), ([NOTIFY], False)])
def test_silence_after_landing_locks_a_crazyflie(make, farewell, locks):
    crazyflie = make(CrazyflieStandIn, "crazyflie")
    run(crazyflie, 1, full_state(0))
    run(crazyflie, 0.02, STOP, *farewell)
    run(crazyflie, 3)
    assert crazyflie.locked == locks


@pytest.mark.parametrize(("protocol", "locks"), [(7, True), (9, False)])
def test_disarming_soon_after_landing_locks_old_firmware(make, protocol, locks):
    crazyflie = make(CrazyflieStandIn, "crazyflie-brushless")
    crazyflie.protocol = protocol
    run(crazyflie, 1, OLD_ARM, full_state(0))
    run(crazyflie, 1, STOP, OLD_DISARM)
    assert crazyflie.locked == locks


def test_even_a_brushed_crazyflie_is_disarmed_for_a_moment_now_and_then(make):
    crazyflie, lapses = make(CrazyflieStandIn, "crazyflie"), set()
    run(crazyflie, 1.5, full_state(0))
    while crazyflie.t < 40:
        run(crazyflie, 0.02, STOP)
        lapses |= set() if crazyflie.armed else {int(crazyflie.t)}
    assert lapses == {6, 36}


def test_px4_acknowledges_before_judging_and_resumes_offboard_by_itself(make):
    px4, station, replies = make(Px4StandIn, "x500", 1), mavlink.MAVLink(None, 255), []
    px4.reply = lambda data: replies.extend(station.parse_buffer(data))
    vision = station.vision_position_estimate_encode(0, 0, 0, 0, 0, 0, math.pi / 2).pack(station)
    north = station.set_position_target_local_ned_encode(
        0, 1, 1, 1, 0x83F, *[0] * 6, 1, 0, -1, 0, 0
    )
    north = north.pack(station)

    def command(number, *values):
        replies.clear()
        px4.receive(
            station.command_long_encode(1, 1, number, 0, *values, *[0] * 4).pack(station), None
        )
        return [reply.result for reply in replies if reply.get_type() == "COMMAND_ACK"]

    assert command(400, 1, 21196, 0) == [1]  # no position, and force does not help
    run(px4, 0.5, vision)
    assert command(400, 1, 0, 0) == [0]
    assert command(176, 1, 6, 0) == [0, 1]
    run(px4, 0.1, vision, north)
    assert command(176, 1, 6, 0) == [0, 0]
    px4.body["on_floor"] = False
    assert run(px4, 0.1, vision, north) == pytest.approx((0, 1, 1), abs=1e-3)
    assert command(400, 0, 0, 0) == [1]
    assert run(px4, 0.4, vision) == pytest.approx((0, 1, 1), abs=1e-3)  # stale, and still flown
    run(px4, 0.2, vision)
    assert (px4.flight.mode, px4.flight.failsafe) == (px4_flight.LAND, True)
    run(px4, 0.1, vision, north)
    assert px4.flight.mode == px4_flight.OFFBOARD
    command(176, 1, 4, 6)
    assert run(px4, 0.1, vision, north)[2] < 0
    assert command(400, 0, 21196, 0) == [0]
    assert command(31000, 0, 0, 0) == [3]
