"""The status of one vehicle through timelines, with no simulator."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flight.records import (
    CLAIM,
    DECISION,
    ESTIMATE,
    INTENT,
    STATUS,
    Control,
    Fault,
    Floor,
    Lifecycle,
    LoadState,
    Phase,
    Response,
    Tracking,
)
from flight.status import next_status, rule_table
from flight.vehicles import FLEET

PARKED, ARMING, LAUNCHING, FLYING, HOLDING, LANDING, FORCED_DOWN, STOPPED, PROVING = Lifecycle
DESCENT = 5.0  # s from the ceiling
RULES = rule_table(DESCENT)
STEP = 0.125  # s
UP = [(STEP, {"wanted": ARMING}), (STEP, {"wanted": LAUNCHING}), (STEP, {"wanted": FLYING})]


def timeline(*spans, peer=False, has_load=False):
    """Each span is its seconds, and the inputs that change with it. Returns a status a step."""
    layouts = (FLEET, ESTIMATE, DECISION, INTENT, CLAIM, STATUS, bool)
    fleet, estimates, decisions, intents, claims, status, floor = (np.zeros(1, e) for e in layouts)
    fleet["peer"], fleet["has_load"], history = peer, has_load, []
    inputs = {
        "wanted": intents["lifecycle"],
        "stays_low": intents["stays_low"],
        "on_floor": floor,
        **{f"said_{name}": claims[name] for name in CLAIM.names},
        **{name: estimates[name] for name in ESTIMATE.names},
        **{name: decisions[name] for name in ("response", "faults")},
        "seen_faults": estimates["faults"],
    }
    for seconds, changes in spans:
        for name, value in changes.items():
            inputs[name][:] = value
        for _ in range(round(seconds / STEP)):
            before, evidence = status.tobytes(), (estimates, decisions, intents, claims, floor)
            following = next_status(len(history) * STEP, status, RULES, fleet, *evidence)
            assert status.tobytes() == before
            history.append((status := following)[0])
    return np.array(history)


def stays(history):
    """Each lifecycle in turn, with how long it lasted."""
    groups = itertools.groupby(history["lifecycle"].tolist())
    return [(Lifecycle(state), len(list(steps)) * STEP) for state, steps in groups]


def states(history):
    return [state for state, _ in stays(history)]


def test_a_vehicle_goes_round_any_number_of_times():
    flight = [*UP, (1, {"wanted": PARKED}), (1, {"on_floor": True}), (1, {"on_floor": False})]
    history = timeline(*flight * 3)
    assert states(history) == [ARMING, LAUNCHING, FLYING, LANDING, PARKED] * 3
    assert (history["to_arm"] == (history["lifecycle"] != PARKED)).all()
    assert (history["active"] == (history["phase"] == Phase.TASK)).all()


def test_nothing_flies_that_was_not_armed_first():
    assert states(timeline((1, {"wanted": FLYING}))) == [PARKED]


def test_a_landing_is_never_called_off():
    assert states(timeline(*UP, (1, {"wanted": PARKED}), (1, {"wanted": FLYING})))[-1] == LANDING


def test_a_vehicle_that_was_brought_down_stays_down():
    down = (1, {"response": Response.LAND, "on_floor": True})
    assert states(timeline(*UP, down, (1, {"wanted": ARMING})))[-2:] == [FLYING, PARKED]


def test_every_wait_has_its_deadline():
    assert stays(timeline((8.75, {"wanted": ARMING}))) == [(ARMING, 8.625), (PARKED, STEP)]
    history = timeline(UP[0], (120, {"wanted": LAUNCHING}))
    assert states(history) == [ARMING, LAUNCHING, LANDING, FORCED_DOWN, STOPPED]
    assert [time for _, time in stays(history)[1:4]] == pytest.approx([30, 20, 45], abs=STEP)
    assert history["overdue"].sum() == 3


def test_holds_buy_a_launch_no_time():
    flicker = [(2, {"response": Response.HOLD}), (2, {"response": Response.NONE})] * 8
    history = timeline(*UP[:2], *flicker)
    assert np.argmax(history["lifecycle"] == LANDING) * STEP == pytest.approx(30.5, abs=0.5)


def test_a_pilot_may_take_as_long_as_they_like():
    taken = {"response": Response.LAND, "faults": 1 << Fault.TAKEOVER}
    last = timeline(*UP, (200, taken))[-1]
    assert (last["lifecycle"], last["control"], last["gives_way"]) == (
        LANDING,
        Control.NOBODY,
        False,
    )


@pytest.mark.parametrize("cause", [{"response": Response.DESCEND_BLIND}, {"position_std": 0.2}])
def test_a_lost_vehicle_never_climbs_and_no_floor_stops_it_short(cause):
    history = timeline(*UP, (1, {"tracking": Tracking.COASTING}), (1, {"wanted": PARKED} | cause))
    coasting, lost = history[5], history[-1]
    assert (coasting["tracking"], coasting["floor"]) == (Tracking.COASTING, Floor.KEEP_OFF)
    assert (lost["tracking"], lost["floor"]) == (Tracking.LOST, Floor.IGNORE)
    assert lost["max_climb"] < -0.6
    assert (coasting["gives_way"], lost["gives_way"]) == (True, False)


def test_a_blind_landing_stays_blind_and_has_a_deadline():
    history = timeline(*UP, (1, {"wanted": PARKED, "position_std": 0.2}), (9, {"position_std": 0}))
    assert stays(history)[3] == (LANDING, pytest.approx(DESCENT + 1, abs=STEP))
    assert states(history)[4:] == [STOPPED]


def test_one_that_seems_to_sink_through_the_floor_is_stopped_and_not_called_landed():
    history = timeline(*UP, (1, {"wanted": PARKED}), (1, {"position": (0, 0, -0.2)}))
    assert (states(history)[-1], history["overdue"].sum()) == (STOPPED, 1)


def test_a_launch_test_leans_little_and_ends_only_by_the_orders_word_or_its_deadline():
    hop = [UP[0], (2, {"wanted": LAUNCHING, "stays_low": True})]
    history = timeline(
        *hop, (1, {"response": Response.HOLD}), (1, {"stays_low": False, "response": 0})
    )
    assert states(history) == [ARMING, PROVING, LAUNCHING]
    assert history["max_lean"][[5, -1]].tolist() == [2.5, np.inf]
    assert states(timeline(*hop, (9, {}))) == [ARMING, PROVING, LANDING]


def test_a_vehicle_that_steers_the_wrong_way_is_never_steered_again():
    assert (
        timeline(*UP, (STEP, {"faults": 1 << Fault.WRONG_HEADING}), (1, {"faults": 0}))[-1][
            "max_lean"
        ]
        == 0
    )


def test_a_load_is_lifted_and_lost():
    spans = [{}, {"load_lifted": True}, {"load_free": True}]
    history = timeline(*((STEP, each) for each in spans), has_load=True)
    assert history["load"].tolist() == [LoadState.ON_GROUND, LoadState.HANGING, LoadState.RELEASED]
    assert timeline((STEP, {}))["load"] == LoadState.NONE


@pytest.mark.parametrize(
    ("heard", "phase", "airborne", "lifecycle", "control"),
    [
        (True, Phase.TASK, True, FLYING, Control.PEER),
        (True, Phase.GROUND, False, PARKED, Control.PEER),
        (True, Phase.GROUND, True, HOLDING, Control.NOBODY),  # the tracker is believed
        (False, Phase.TASK, True, FLYING, Control.NOBODY),
        (False, Phase.TASK, False, PARKED, Control.NOBODY),
    ],
)
def test_a_peers_vehicle_is_never_ours_to_arm(heard, phase, airborne, lifecycle, control):
    inputs = {"said_heard": heard, "said_phase": phase, "airborne": airborne, "wanted": ARMING}
    last = timeline((1, inputs), peer=True)[-1]
    assert (last["lifecycle"], last["control"]) == (lifecycle, control)
    assert (last["to_arm"], last["steered"], last["active"]) == (False, False, False)


@given(
    st.lists(
        st.fixed_dictionaries(
            {
                "wanted": st.sampled_from([PARKED, ARMING, LAUNCHING, FLYING]),
                "response": st.sampled_from([*Response, *[Response.NONE] * 6]),
                "tracking": st.sampled_from(Tracking),
                "on_floor": st.booleans(),
            }
        ),
        min_size=1,
        max_size=30,
    )
)
def test_motors_stop_only_on_the_floor_or_by_the_supervisors_word(steps):
    history = timeline(*UP, *((STEP, each) for each in steps))[len(UP) - 1 :]
    for before, after, step in zip(history, history[1:], steps, strict=False):
        if before["powered"] and not after["powered"]:
            stopped = step["response"] == Response.STOP_MOTORS
            assert after["lifecycle"] == (STOPPED if stopped else PARKED)
            assert stopped or step["on_floor"]
        if before["powered"] and step["response"] == Response.STOP_MOTORS:
            assert not after["powered"]
        assert before["lifecycle"] != STOPPED or after["lifecycle"] == STOPPED
