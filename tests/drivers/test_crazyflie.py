from types import SimpleNamespace

import numpy as np
import pytest

from drivers.crazyflie.budget import PA, V2, V2_INLINE, Budget, check_budgets, kind_of
from drivers.crazyflie.decks import DECKS
from drivers.crazyflie.identity import check_decks, check_model, takes_full_pose
from drivers.crazyflie.reception import Reception
from drivers.crazyflie_parameters import wanted_parameters
from drivers.findings import DriverError
from drivers.fleet import FleetLink
from drivers.links import parse_link
from drivers.onboard import OnboardTracker
from drivers.settings import LabVehicle
from drivers.trackers.settings import TrackerSettings
from drivers.vehicle import Assignment
from flight.airframes import AIRFRAMES
from flight.records import POSE, SETPOINT, Mode


def links(count, tuning="80/2M"):
    return [f"radio://0/{tuning}/E7E7E7E7{number:02X}" for number in range(count)]


def failures(kind, on_it, rate=20):
    findings = Budget(kind, on_it, rate, tracked=True).findings("radio 0")
    return [f"{each.detail}; {each.advice}" for each in findings if each.status == "fail"]


@pytest.mark.parametrize(
    ("kind", "rate", "most"),
    [(PA, 100, 2), (PA, 50, 4), (V2, 100, 1), (V2, 50, 2), (V2, 20, 6), (V2_INLINE, 20, 15)],
)
def test_one_vehicle_too_many_is_refused_with_what_would_fit(kind, rate, most):
    assert failures(kind, links(most), rate) == []
    (refusal,) = failures(kind, links(most + 1), rate)
    assert f"it fits {most} at {rate} Hz; use 2 radios" in refusal


def test_each_way_out_that_a_refusal_names_fits():
    assert failures(V2, links(3), 50) == [
        "3 on a Crazyradio 2.0 need 330 of 312 packets a second; it fits 2 at 50 Hz; use 2 radios,"
        " or set the mission's rate to 47,"
        " or use inline mode, on a Crazyradio 2.0 with firmware 5.1 or later"
    ]
    assert failures(V2, links(3), 47) == failures(V2_INLINE, links(3), 50) == []


def test_a_second_channel_or_a_slow_data_rate_costs_packets():
    assert failures(V2, links(3) + links(3, "90/2M"))
    assert failures(PA, links(4, "80/250K"), 50)


@pytest.mark.parametrize("tuning", ["110/2M", "80/250K"])
def test_only_a_pa_sends_on_high_channels_and_at_250k(tuning):
    assert failures(PA, links(1, tuning)) == check_budgets({"0": links(1, tuning)}, 20, True) == []
    assert "cannot send" in failures(V2, links(1, tuning))[0]


def test_broadcasts_need_last_bytes_that_differ():
    alike = ["radio://0/80/2M/E7E7E7E701", "radio://0/80/2M/E7E7E7E801"]
    assert "end in the same byte" in failures(V2_INLINE, alike)[0]
    assert failures(V2, alike) == []


def test_a_dongle_is_told_by_its_release():
    releases = (0x0053, 0x9955, 0x0302, 0x0500, 0x0501, 0x0504)
    assert list(map(kind_of, releases)) == [PA, PA, V2, V2, V2_INLINE, V2_INLINE]
    assert kind_of(0x0504, inline=False) == V2


@pytest.mark.parametrize("kind", [PA, V2, V2_INLINE])
def test_telemetry_and_pings_leave_answers_free(kind):
    for count in range(1, 16):
        budget = Budget(kind, links(count), 20, tracked=True)
        turns = 1 / (kind.packet_time + kind.setting_time * (count > 1)) / count
        assert not budget.fits(count, 20) or 43 <= budget.telemetry_rate + 10 < 0.87 * turns


def test_links_by_cable_and_to_the_emulators_radio():
    assert (parse_link("USB://0").uri, parse_link("usb://0").firmware) == ("usb://0", "crazyflie")
    assert parse_link("radio://127.0.0.1:4000/80/2m").place == "127.0.0.1:4000"
    for link in ("usb://", "usb://a", "radio://10.0.0.1:4000/80/2M"):
        with pytest.raises(ValueError, match="malformed"):
            parse_link(link)


@pytest.mark.parametrize(
    ("is_out", "bad"),
    [
        (lambda t: 1 < t < 2.5, False),
        (lambda t: 0.5 < t < 1.2 or 1.6 < t < 2.3, True),
        (lambda t: t % 0.5 < 0.2, True),
        (lambda t: round(100 * t) % 3 == 0, True),
        (lambda t: round(100 * t) % 10 == 0, False),
    ],
)
def test_a_link_is_bad_after_repeated_fades_or_heavy_loss(is_out, bad):
    reception = Reception()
    for t in np.arange(0, 3, 0.01):
        reception.record(not is_out(t), t)
    assert (reception.is_bad(3.0), reception.is_bad(6.0)) == (bad, False)


@pytest.mark.parametrize(
    ("modes", "ours", "everyone"),
    [
        ((Mode.STOP, Mode.STOP, Mode.OFF), 3, True),
        ((Mode.STOP, Mode.STOP, Mode.ACCELERATION), 3, False),
        ((Mode.STOP, Mode.STOP, Mode.LAND), 3, False),
        ((Mode.STOP, Mode.OFF, Mode.OFF), 3, False),
        ((Mode.STOP, Mode.STOP, Mode.OFF), 2, False),
    ],
)
def test_a_stop_is_broadcast_only_if_nobody_is_to_fly_on(modes, ours, everyone):
    vehicles = [LabVehicle(name=f"v{n}", link=link) for n, link in enumerate(links(3))]
    link, setpoints = FleetLink(vehicles, [], SimpleNamespace(origin=0)), np.zeros(3, SETPOINT)
    link._ready, setpoints["mode"] = dict.fromkeys(range(ours), True), modes
    link.send(0.0, setpoints, np.zeros(3, POSE))
    assert link._commands["stop_all"].tolist() == [everyone] * 3


@pytest.mark.parametrize(
    ("kind", "placed"),
    [
        ("lighthouse", (1.5, 0, 0.1)),
        ("loco", (1.5, 0, 0)),
        ("flow", (1, 0, 0)),
        ("onboard", (1, 0, 0)),
    ],
)
def test_only_a_vehicle_with_no_room_frame_is_taken_to_be_at_its_start(kind, placed):
    link = SimpleNamespace(onboard_poses=np.zeros(1, POSE))
    link.onboard_poses["position"] = (1.5, 0, 0.1)
    tracker = OnboardTracker(link, TrackerSettings(kind=kind))
    tracker.place_at(np.array([[1.0, 0, 0]]))
    assert tracker.poses(0.0)["position"][0] == pytest.approx(placed)


@pytest.mark.parametrize(
    ("kind", "last", "moved", "cause"),
    [
        ("lighthouse", {}, 0.01, ""),
        ("lighthouse", {"lighthouse.status": 1}, 0, "geometry"),
        ("lighthouse", {}, 0.1, "moves by 10 cm"),
        ("loco", {}, 0.1, ""),
        ("loco", {"kalman.varY": 4.0}, 0, "does not know"),
        ("loco", {"kalman.varZ": float("nan")}, 0, "does not know"),
        ("flow", {"kalman.varPX": 0.005}, 0, "nothing aids"),
    ],
)
def test_a_deck_has_converged_when_it_is_aided_and_still(kind, last, moved, cause):
    good = {name: 2 if "status" in name else 1e-4 for name, _ in DECKS[kind].logged}
    unrest = DECKS[kind].unrest([good, good | last], [(0, 0, 0), (moved, 0, 0)])
    assert cause in unrest
    assert bool(cause) == bool(unrest)


@pytest.mark.parametrize(
    ("protocol", "tag", "expected"),
    [
        (7, "2024.2", False),
        (10, "2025.09", False),
        (10, "2025.09.1", True),
        (10, "2025.12", True),
        (10, "", False),
        (12, "x", True),
    ],
)
def test_only_fixed_firmware_is_fed_an_attitude(protocol, tag, expected):
    assert takes_full_pose(protocol, tag) == expected


@pytest.mark.parametrize(("thrust", "counts"), [(0.12, 136_500), (0.20, 81_900)])
def test_thrust_scaling_follows_the_airframe(thrust, counts):
    assert wanted_parameters(0.03, thrust)["ctrlMel.massThrust"] == pytest.approx(counts, rel=1e-3)


@pytest.mark.parametrize(
    ("model", "fits"),
    [
        ("Crazyflie 2.0", {"crazyflie"}),
        ("Crazyflie 2.1", {"crazyflie"}),
        ("Crazyflie 2.1 Brushless", {"crazyflie-brushless"}),
        ("Crazyflie Bolt 1.1", {"crazyflie", "crazyflie-brushless"}),
    ],
)
def test_the_firmwares_model_must_be_the_missions(model, fits):
    for base in ("crazyflie", "crazyflie-brushless"):
        assert (check_model("a", model, AIRFRAMES[base].arm).status == "ok") == (base in fits)


@pytest.mark.parametrize("link", ["usb://0", "radio://0/80/2M"])
def test_a_real_crazyflie_needs_the_deck_that_the_lab_file_names(link):
    def check(tracked, deck, fitted):
        assignment = Assignment(0, tracked, 100, None, None, deck=deck)
        return check_decks(LabVehicle(name="a", link=link), assignment, fitted)

    assert check(False, "loco", ["loco", "flow"]) is check(True, None, []) is None
    assert check(True, None, ["flow"]).status == "warn"
    for deck, fitted in ((None, []), (None, ["flow"]), ("loco", ["flow"])):
        with pytest.raises(DriverError):
            check(False, deck, fitted)
