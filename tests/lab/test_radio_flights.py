"""Whole flights through cflib, its radio driver and the stand-in dongle, in simulated time."""

import pytest

from benchmarks.radio import fly_in_simulated_time, in_own_process
from flight.errors import Refusal
from tests.helpers import goto, vehicle

FADES = {
    "brief": [(3.9, 0.12)],
    "long": [(4.4, 1.5)],
    "dying": [(3.9, 0.2), (4.4, 0.25), (4.9, 0.2), (5.4, 0.25), (6.2, None)],
}


@pytest.fixture(scope="module")
def faded():
    """They weigh 30% more than is stated, so the firmware's own hover would sink them."""
    team = [
        vehicle(n, "crazyflie", (2 * i - 2, 0), (2 * i - 2, 0, 0.8)) for i, n in enumerate(FADES)
    ]
    faults = [
        {"kind": "link_loss", "vehicle": name, "at": at, "duration": length}
        for name, fades in FADES.items()
        for at, length in fades
    ]
    mission = goto(*team, settle=2, rate=30, sim={"faults": faults, "mismatch": {"mass": 1.3}})
    return in_own_process(fly_in_simulated_time, mission, "2.0", 0, 0.005)


def test_none_falls_or_is_left_locked(faded):
    assert faded.bodies["on_floor"].all()
    assert faded.bodies["touchdown_speed"].max() < 1.0
    assert (faded.incidents, faded.locked) == ([], (False,) * 3)


def test_a_brief_fade_is_named_and_flown_through(faded):
    assert any(event.startswith("driver its link faded for 0.1") for event in faded.events("brief"))
    assert "response land" not in faded.events("brief")
    assert faded.summary["vehicles"]["brief"]["goal_error"] < 0.05


def test_after_a_long_fade_the_link_is_back_and_the_loop_lands_it(faded):
    events = faded.events("long")
    assert {"link_loss ", "cleared link_loss", "cleared stale_telemetry"} <= set(events)
    assert "takeover " not in events


def test_a_link_that_turns_bad_hands_over_before_it_dies(faded):
    assert "driver its link has turned bad, so the driver lands it" in faded.events("dying")


def spoil(emulator):
    _, misplaced, turned, covered, bare, brushless = emulator.vehicles
    misplaced.body["position"][1], turned.body["attitude"] = 1.0, (0, 0, 1, 0)
    covered.deck.covered, bare.parameters.values["deck.bcLighthouse4"] = True, 0
    brushless.model = "Crazyflie 2.1 Brushless"


def failures_with_lighthouse(mission):
    from missions.lab import preflight

    found = []
    preflight._print_findings = lambda findings, out: found.extend(findings)
    with pytest.raises(Refusal):
        fly_in_simulated_time(mission, "inline", 0, deck="lighthouse", on_step=spoil)
    return {(each.subject, each.item): each.detail for each in found if each.status == "fail"}


def test_the_check_names_each_mistake_with_a_deck():
    team = [vehicle(n, "crazyflie", (i - 2.5, 0), (i - 2.5, 0, 1)) for i, n in enumerate("abcdef")]
    failed = in_own_process(failures_with_lighthouse, goto(*team, rate=20))
    assert abs(float(failed.pop(("c", "heading")).split()[0])) > 170
    assert failed == {
        ("b", "start"): "at (-1.50, 1.00, 0.00)",
        ("d", "deck"): "Lighthouse: it sees no base station",
        ("e", "deck"): "it has no positioning deck",
        ("f", "model"): "Crazyflie 2.1 Brushless, and the mission has a crazyflie",
    }
