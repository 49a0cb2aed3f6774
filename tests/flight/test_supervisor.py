"""Timelines of faults, with no clock and no vehicle."""

import re

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from flight.records import Fault, Response
from flight.safety.settings import SafetySettings
from flight.safety.supervisor import VERDICT, escalation_table, supervise
from tests.helpers import ROOT

TABLE = escalation_table(SafetySettings())


def changes(present, until=8.0, table=TABLE):
    """When the response changes, given the faults that `present(t)` returns."""
    verdicts, found = np.zeros(1, VERDICT), [(0.0, "NONE")]
    for step in range(round(until * 100)):
        bits = np.array([sum(1 << fault for fault in present(step / 100))], np.int64)
        verdicts = supervise(step / 100, verdicts, bits, table, 5.0)
        if (name := Response(verdicts["response"][0]).name) != found[-1][1]:
            found.append((step / 100, name))
    return found[1:]


def between(fault, start, end):
    return lambda t: [fault] * (start <= t < end)


def test_a_short_loss_only_warns():
    assert changes(between(Fault.MOCAP_LOSS, 1, 1.12)) == [(1, "WARN"), (1.12, "NONE")]


def test_a_hold_ends_half_a_second_after_its_cause():
    expected = [(1, "WARN"), (1.15, "HOLD"), (1.79, "NONE")]
    assert changes(between(Fault.MOCAP_LOSS, 1, 1.3)) == expected


def test_a_long_loss_latches():
    expected = [(1, "WARN"), (1.15, "HOLD"), (1.45, "DESCEND_BLIND")]
    assert changes(between(Fault.MOCAP_LOSS, 1, 2)) == expected


def test_a_flickering_fault_cannot_hold_for_ever():
    flicker = changes(lambda t: [Fault.MOCAP_LOSS] * (round(100 * t) % 40 < 30))
    assert flicker == [(0, "WARN"), (0.15, "HOLD"), (5.15, "LAND")]


def test_thresholds_are_settings():
    patient = escalation_table(SafetySettings(mocap_hold=0.55, mocap_descend=1.05))
    expected = [(1, "WARN"), (1.5, "HOLD"), (2, "DESCEND_BLIND")]
    assert changes(between(Fault.MOCAP_LOSS, 1, 3), table=patient) == expected


@given(st.lists(st.sets(st.sampled_from(Fault), max_size=2), min_size=1, max_size=30))
def test_it_is_pure_never_relents_from_landing_and_keeps_vehicles_apart(timeline):
    verdicts = np.zeros(3, VERDICT)
    for step, faults in enumerate(timeline):
        mask = sum(1 << fault for fault in faults)
        bits = np.array([mask, mask | 1 << Fault.DANGEROUS_SWING, 0], np.int64)
        before = verdicts.tobytes()
        following = supervise(0.1 * step, verdicts, bits, TABLE, 5.0)
        assert verdicts.tobytes() == before
        assert following.tobytes() == supervise(0.1 * step, verdicts, bits, TABLE, 5.0).tobytes()
        own, worse, healthy = following["response"]
        assert worse >= own >= bool(faults)
        assert healthy == Response.NONE
        assert verdicts["response"][0] < Response.LAND or own >= verdicts["response"][0]
        verdicts = following


def test_the_manual_lists_every_fault_and_setting():
    named = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "safety.md").read_text(encoding="utf-8")))
    assert {fault.name.lower() for fault in Fault} | set(SafetySettings.model_fields) <= named
