import pytest

from drivers.crazyflie.budget import check_budget, telemetry_rate
from drivers.crazyflie.driver import takes_full_pose
from drivers.crazyflie_parameters import wanted_parameters
from drivers.settings import LabVehicle


def on_radios(*radios):
    return [
        LabVehicle(name=f"cf{i}", link=f"radio://{radio}/80/2M/E7E7E7E7{i:02X}")
        for i, radio in enumerate(radios)
    ]


@pytest.mark.parametrize(
    ("count", "rate", "fits"), [(2, 100, True), (3, 100, False), (4, 50, True), (5, 50, False)]
)
def test_the_budget_of_one_radio(count, rate, fits):
    (finding,) = check_budget(on_radios(*[0] * count), rate, tracked=True)
    assert (finding.status == "ok") == fits


def test_a_refusal_says_what_would_fit():
    crowded, free = check_budget(on_radios(0, 0, 0, 0, 0, 1), 50, tracked=True)
    assert crowded.detail == "5 vehicles need 550 of 500 packets a second"
    assert crowded.advice.endswith(
        "fits 4 vehicles at 50 Hz; use 2 radios, or set the mission's rate to 45"
    )
    assert free.status == "ok"
    assert check_budget(on_radios(0, 0, 0, 0, 0), 45, tracked=True)[0].status == "ok"


@pytest.mark.parametrize("count", range(1, 11))
def test_telemetry_fits_the_downlink(count):
    fleet = on_radios(*[0] * count)
    rate = telemetry_rate(fleet[0], fleet)
    assert count * (rate + 10) <= 500
    assert rate == (100 if count <= 4 else 50 if count <= 8 else pytest.approx(100 / 3))


@pytest.mark.parametrize(
    ("protocol", "tag", "expected"),
    [
        (7, "2024.2", False),
        (9, "2025.09", False),
        (9, "2025.09.1", True),
        (9, "", False),
        (12, "x", True),
    ],
)
def test_only_fixed_firmware_is_fed_an_attitude(protocol, tag, expected):
    assert takes_full_pose(protocol, tag) == expected


@pytest.mark.parametrize(("thrust", "counts"), [(0.12, 136_500), (0.20, 81_900)])
def test_thrust_scaling_follows_the_airframe(thrust, counts):
    assert wanted_parameters(0.03, thrust)["ctrlMel.massThrust"] == pytest.approx(counts, rel=1e-3)
