"""A load's release, from the loop's setpoint to the stand-in's servo, in simulated time."""

import pytest
import yaml
from pydantic import ValidationError

from drivers.crazyflie.release import ParameterRelease
from drivers.findings import DriverError
from drivers.px4.release import check_release, names_to_read
from drivers.settings import LabVehicle, Release
from flight.errors import Refusal
from flight.records import Mode
from missions.lab.settings import load_lab
from tests.drivers.bench import Bench

GRIPPER = {"kind": "gripper"}
ACTUATOR = {"kind": "actuator", "open": 0.8, "closed": -1}
SERVO = {"kind": "parameter", "name": "SERVO.servoangle", "open": 90, "closed": 10}
EACH = pytest.mark.parametrize(
    ("kind", "release"),
    [("px4", GRIPPER), ("px4", ACTUATOR), ("brushless", SERVO)],
    ids=["gripper", "actuator", "parameter"],
)


def is_open(bench):
    return bool(bench.body["setpoint"]["release"])


def flying(monkeypatch, kind, release):
    bench = Bench(monkeypatch, kind, release=release)
    bench.launch()
    bench.run(2)
    return bench


def lose_the_next(bench, count):
    send, lost = bench.driver.release.send, iter(range(count))

    def lossy(*arguments):
        before = len(bench._sent)
        send(*arguments)
        if next(lost, None) is not None:
            assert len(bench._sent) == before + 1
            bench._sent.pop()

    bench.driver.release.send = lossy


@EACH
def test_it_follows_the_level_through_lost_commands_and_then_is_quiet(monkeypatch, kind, release):
    bench = flying(monkeypatch, kind, release)
    for level in (True, False, True):
        lose_the_next(bench, 4)
        bench.setpoint["release"] = level
        assert is_open(bench) != level
        assert bench.run(0.8, lambda level=level: is_open(bench) == level)
        assert bench.run(2, lambda: bench.driver.release.confirmed)
    sent_at = bench.driver.release.sent_at
    bench.run(1)
    assert (bench.driver.release.sent_at, bench.powered, bench.notes) == (sent_at, True, [])


def test_the_end_of_a_grippers_closing_does_not_confirm_its_opening(monkeypatch):
    bench = flying(monkeypatch, "px4", GRIPPER)
    bench.stand_in.flight.parameters["PD_GRIPPER_TO"] = 1.0
    for level in (True, False):
        bench.setpoint["release"] = level
        bench.run(0.6)
    lose_the_next(bench, 8)
    bench.setpoint["release"] = True
    assert bench.run(1.5, lambda: is_open(bench))


@EACH
def test_one_that_was_left_open_is_closed_on_arming_and_not_on_connecting(
    monkeypatch, kind, release
):
    bench = Bench(monkeypatch, kind, release=release)
    if kind != "px4":
        bench.stand_in.parameters.values["servo.servoAngle"] = 90
    elif release is GRIPPER:
        bench.stand_in._servos.grip(0, bench.t)
    else:
        bench.stand_in._servos.set_actuators([1.0])
    bench.run(1)
    assert is_open(bench)
    bench.launch()
    bench.run(0.2)
    assert not is_open(bench)


@EACH
@pytest.mark.parametrize("end", ["link", "loop", "land", "stop"])
def test_nothing_opens_it_once_the_loop_no_longer_flies_it(monkeypatch, kind, release, end):
    """Not even an opening that was asked for, and never got through."""
    bench = flying(monkeypatch, kind, release)
    lose_the_next(bench, 1)
    bench.setpoint["release"], opened, tick = True, [], bench._tick
    bench.driver._posted.wait = lambda wait: opened.append(is_open(bench)) or tick(wait)
    bench.run(0.02)
    bench.stand_in.linked, bench.loop_alive = end != "link", end != "loop"
    bench.setpoint["mode"] = {"land": Mode.LAND, "stop": Mode.STOP}.get(end, Mode.ACCELERATION)
    bench.run(2.5)
    bench.stand_in.linked, bench.loop_alive = True, True
    bench.setpoint["release"] = end != "link"
    bench.run(1)
    bench.driver.close()
    bench.run(0.2)
    assert not any(opened)


def test_one_that_never_answers_becomes_an_event(monkeypatch):
    bench = flying(monkeypatch, "px4", GRIPPER)
    bench.stand_in.flight.parameters["PD_GRIPPER_TYPE"], bench.setpoint["release"] = -1, True
    bench.run(4)
    assert bench.notes == [{"note": "its release has not confirmed that it opens"}]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"name": "servo.angle"}, "the firmware has no servo.angle"),
        ({"open": 300}, "servo.servoAngle cannot be 300"),
        ({"closed": 0.5}, "servo.servoAngle cannot be 0.5"),
        ({}, "the servo's driver has not started"),
    ],
)
def test_a_parameter_that_would_not_work_is_refused(monkeypatch, changes, cause):
    bench = Bench(monkeypatch, "brushed")
    bench.stand_in.parameters.values["deck.bcServo"] = int(bool(changes))
    with pytest.raises(DriverError, match=cause):
        ParameterRelease(Release(**SERVO | changes), bench.driver._connection, print)


def test_a_parameter_of_floats_takes_a_fraction(monkeypatch):
    release = SERVO | {"name": "ctrlMel.kw_xy", "open": 0.1}
    bench = Bench(monkeypatch, "brushed", release=release)
    bench.setpoint["release"] = True
    assert bench.run(1, lambda: bench.driver.release.is_open and bench.driver.release.confirmed)
    assert bench.stand_in.parameters.values["ctrlMel.kw_xy"] == pytest.approx(0.1)


PX4 = {"PD_GRIPPER_EN": 1, "PD_GRIPPER_TYPE": 0, "COM_PREARM_MODE": 0, "PWM_AUX_REV": 0}
PX4 |= {"PWM_AUX_FUNC3": 430, "PWM_AUX_DIS3": 1900, "PWM_AUX_MIN3": 1100, "PWM_AUX_MAX3": 1900}
SECOND = ACTUATOR | {"number": 2, "closed": -0.5}


@pytest.mark.parametrize(
    ("release", "changes", "status", "set_to"),
    [
        (GRIPPER, {}, "ok", {}),
        (GRIPPER, {"PD_GRIPPER_EN": None}, "ok", {}),
        (GRIPPER, {"PD_GRIPPER_EN": 0}, "fail", {"PD_GRIPPER_EN": 1}),
        (GRIPPER, {"PD_GRIPPER_TYPE": -1}, "fail", {"PD_GRIPPER_TYPE": 0}),
        (GRIPPER, {"PD_GRIPPER_TYPE": None}, "fail", {}),
        (GRIPPER, {"PWM_AUX_FUNC3": 0}, "fail", {}),
        (GRIPPER, {"PWM_AUX_FUNC3": 0, "UAVCAN_ENABLE": 2}, "warn", {}),
        (GRIPPER, {"PWM_AUX_DIS3": 1000}, "fail", {"PWM_AUX_DIS3": 1900}),
        (GRIPPER, {"PWM_AUX_DIS3": 1000, "COM_PREARM_MODE": 2}, "warn", {"PWM_AUX_DIS3": 1900}),
        (GRIPPER, {"PWM_AUX_REV": 4}, "fail", {"PWM_AUX_DIS3": 1100}),
        (SECOND, {"PWM_AUX_FUNC3": 301}, "fail", {}),
        (SECOND, {"PWM_AUX_FUNC3": None}, "warn", {}),
        (SECOND, {"PWM_AUX_FUNC3": 302}, "fail", {"PWM_AUX_DIS3": 1300}),
        (SECOND, {"PWM_AUX_FUNC3": 302, "PWM_AUX_DIS3": 0}, "fail", {"PWM_AUX_DIS3": 1300}),
        (SECOND, {"PWM_AUX_FUNC3": 302, "PWM_AUX_DIS3": 1000}, "ok", {}),
    ],
)
def test_px4_settings_that_would_not_work_or_would_drop_the_load(release, changes, status, set_to):
    on_board, release, read = PX4 | changes, Release(**release), {}
    for _ in range(2):
        read = {k: on_board[k] for k in names_to_read(release, read) if on_board.get(k) is not None}
    (finding,) = check_release("a", release, read)
    assert (finding.status, finding.set_to) == (status, set_to)


@pytest.mark.parametrize(
    ("link", "keys", "cause"),
    [
        ("usb://0", {"release": GRIPPER}, "a Crazyflie's `release` is a `parameter`"),
        ("usb://0", {"release": SERVO, "parameters": {"servo.servoAngle": 1}}, "on connecting"),
        ("usb://0", {"release": SERVO | {"name": "ctrlMel.mass"}}, "on connecting"),
        ("usb://0", {"release": SERVO | {"name": None}}, "has a `name`"),
        ("usb://0", {"release": SERVO | {"open": 10}}, "two different values"),
        ("udpin://127.0.0.1:1", {"release": SERVO}, "PX4's a `gripper`"),
        ("udpin://127.0.0.1:1", {"release": GRIPPER | {"open": 1}}, "has no `open`"),
        ("udpin://127.0.0.1:1", {"release": ACTUATOR | {"open": 1900}}, "from -1 to 1"),
    ],
)
def test_a_release_that_is_written_wrong_is_refused(link, keys, cause):
    with pytest.raises(ValidationError, match=cause):
        LabVehicle(name="a", link=link, **keys)


def test_the_lab_says_which_vehicles_have_one(tmp_path):
    path = tmp_path / "lab.yaml"
    vehicles = [
        {"name": "a", "link": "usb://0"},
        {"name": "B", "link": "usb://1", "release": SERVO},
    ]
    lab = {"tracker": {"kind": "vicon", "host": "127.0.0.1"}, "vehicles": vehicles}
    path.write_text(yaml.safe_dump(lab))
    assert load_lab(path).sensing().no_release == ("a",)
    rover = {"name": "r", "link": "udpin://127.0.0.1:1", "release": GRIPPER}
    path.write_text(yaml.safe_dump(lab | {"rovers": [rover]}))
    with pytest.raises(Refusal, match="has no load"):
        load_lab(path)
