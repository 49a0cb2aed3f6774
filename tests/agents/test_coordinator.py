"""What agents agree on, and which messages they believe."""

import json
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.bus.clocks import ClockOffset
from drivers.bus.messages import Lane, Progress, pack, unpack
from flight.records import Fault
from missions.files.loading import load_mission
from missions.flying.agent.share import terms_of
from tests.agents.harness import Wire

LAND, STOP = 1 << Fault.OPERATOR_LAND, 1 << Fault.OPERATOR_STOP
NONE_DROPPED = {"malformed": 0, "stale": 0, "replayed": 0, "foreign": 0}


def started(*shares, **options):
    wire = Wire(**options)
    coordinators = [wire.join(share) for share in shares or "abc"]
    wire.run(0.3)
    assert all(coordinator.start is not None for coordinator in coordinators)
    return wire, *coordinators


def last_from(wire, number, lane=Lane.STATUS):
    sent = [data for end, data in wire.recorded if end is wire.ends[number]]
    return next(data for data in reversed(sent) if unpack(data)[0].lane == lane)


@given(
    st.floats(-1e6, 1e6),
    st.floats(-1e-4, 1e-4),
    st.lists(st.tuples(*[st.floats(0, 0.5)] * 3), min_size=1, max_size=20),
)
def test_a_clock_is_never_more_wrong_than_its_doubt(offset, drift, trips):
    clock, t = ClockOffset(), 0.0
    for out, held, back in trips:
        heard, answered = (offset + (1 + drift) * (t + span) for span in (out, out + held))
        clock.measure(t, heard, answered, t := t + out + held + back)
        assert abs(clock.ahead - offset - drift * t) <= clock.doubt(t) + 1e-8
        assert clock.doubt(t) <= 0.5 * (out + back) + 1e-3


@settings(max_examples=15)
@given(
    st.integers(0, 1000), st.floats(0, 0.015), st.floats(0, 0.3), st.permutations(["a", "bc", "d"])
)
def test_agents_start_together_whatever_their_clocks_say(seed, jitter, loss, shares):
    wire = Wire(seed, jitter=jitter, loss=loss)
    for share in shares:
        assert all(coordinator.start is None for coordinator in wire.coordinators)
        wire.join(share, "abcd")
        wire.run(0.3)
    wire.run(1)
    starts = [
        coordinator.start - end.offset
        for coordinator, end in zip(wire.coordinators, wire.ends, strict=True)
    ]
    assert max(starts) - min(starts) <= jitter + 1e-6
    assert min(starts) > 0.6 + 0.5


def test_nothing_starts_until_every_operator_has_confirmed():
    wire = Wire()
    a, b, c = map(wire.join, "abc")
    wire.run(0.3, confirming=False)
    a.progress = b.progress = Progress.READY
    wire.run(1, confirming=False)
    assert (a.start, a.awaited()) == (None, "the agent of c is not ready")
    c.refuse("not\nconfirmed")
    wire.run(0.1)
    assert a.refusal == b.refusal == "the agent of c refused: not confirmed"
    assert a.start is b.start is None
    assert not c.unaware()


@pytest.mark.parametrize(
    ("shares", "changes", "seed", "cause"),
    [
        (("ab", "c"), ["task.speed=0.9"], 0, "the mission's `task` differs"),
        (("ab", "c"), ["safety.margin=0.16"], 0, "the mission's `safety` differs"),
        (("ab", "c"), [], 1, "the seed differs"),
        (("ab", "bc"), [], 0, "two agents claim b"),
        (("a", "a"), [], 0, "two agents claim a"),
    ],
)
def test_agents_that_disagree_both_refuse_before_any_vehicle_is_contacted(
    shares, changes, seed, cause
):
    wire = Wire()
    wire.join(shares[0], terms=terms_of(load_mission("swap"), 0))
    wire.join(shares[1], terms=terms_of(load_mission("swap", changes), seed))
    wire.run(0.3)
    for coordinator in wire.coordinators:
        assert cause in coordinator.refusal
        assert coordinator.progress == Progress.MEETING


def test_another_version_of_the_protocol_is_refused_and_later_only_counted():
    wire = Wire()
    coordinator = wire.join("a")
    wire.ends[0].inject(other := b"VLRY" + struct.pack("<H", 2) + b"anything")
    wire.run(0.05)
    assert "version 2 of the protocol" in coordinator.refusal
    wire, a, *_ = started()
    wire.ends[0].inject(other)
    wire.run(0.05)
    assert (a.refusal, a.peers.dropped["foreign"]) == ("", 1)


def test_what_is_missing_is_named():
    wire = Wire()
    a, _ = wire.join("a"), wire.join("b")
    wire.run(0.3)
    assert (a.progress, a.awaited()) == (Progress.MEETING, "no agent is heard for c")
    wire = Wire(delay=0.08)
    a, _ = wire.join("a"), wire.join("bc")
    wire.run(1)
    assert (a.progress, "too slow" in a.awaited()) == (Progress.MEETING, True)


def test_an_agent_that_vanishes_while_preparing_is_not_waited_for():
    wire = Wire()
    a, _ = wire.join("a"), wire.join("bc")
    wire.run(0.3, confirming=False)
    wire.coordinators.pop(), wire.ends.pop()
    wire.run(10.1)
    assert a.refusal == "the agent of b, c fell silent before the start"


@pytest.mark.parametrize("owner_lives", [True, False])
def test_a_latecomer_refuses_and_disturbs_nobody(owner_lives):
    wire, a, b, c = started()
    if not owner_lives:
        wire.coordinators.remove(c)
        wire.run(0.5)
    late = wire.join("c")
    late.operator.stop_motors()
    wire.run(0.3)
    assert ("two agents claim c" if owner_lives else "has a whole team already") in late.refusal
    assert late.progress == Progress.MEETING
    assert not any([a.refusal, b.refusal, a.operator.faults, b.operator.faults])
    assert a.peers.dropped["foreign"] > 0


def test_orders_get_through_loss_and_round_a_broken_link():
    wire, a, b, c = started()
    wire.loss, wire.ends[2].deaf_to = 0.5, {wire.ends[0]}
    a.operator.land()
    wire.run(0.5)
    assert b.operator.faults == c.operator.faults == LAND
    assert c.ordered_by == {"land": "the agent of b"}
    c.operator.stop_motors()
    wire.run(0.5)
    assert a.operator.faults == b.operator.faults == LAND | STOP


def test_an_order_waits_for_a_link_to_come_back():
    wire, a, b, c = started()
    wire.ends[2].cut_off()
    a.operator.land()
    wire.run(5)
    assert (b.operator.faults, c.operator.faults) == (LAND, 0)
    assert [peer.name for peer in a.unaware()] == ["the agent of c"]
    for end in wire.ends:
        end.deaf_to = set()
    wire.run(0.1)
    assert (c.operator.faults, a.unaware()) == (LAND, [])


def test_a_recording_of_an_earlier_run_is_not_believed():
    earlier, a, *_ = started()
    a.operator.land(), a.operator.stop_motors()
    earlier.run(0.1)
    a.refuse("an old reason")
    earlier.run(0.1)
    wire = Wire(seed=1)
    for share, end in zip("abc", earlier.ends, strict=True):
        wire.join(share, offset=end.offset)  # even the clocks are as they were
    for _ in ("while they meet", "once they have started"):
        for _, data in earlier.recorded:
            wire.ends[1].inject(data)
        wire.run(0.3)
        assert all(
            c.start is not None and not (c.operator.faults or c.refusal) for c in wire.coordinators
        )
    assert sum(wire.coordinators[1].peers.dropped.values()) >= len(earlier.recorded)


def test_each_kind_of_bad_message_is_dropped_and_counted():
    wire, a, b, _ = started()
    b.send(1, b"plan")
    wire.run(0.05)
    assert [(each.sender, each.payload) for each in a.collect()] == [(1, b"plan")]
    assert a.peers.dropped == NONE_DROPPED
    header, body = unpack(last_from(wire, 1))
    plan, fresh = unpack(last_from(wire, 1, Lane.TEAM))[0], header._replace(number=10**6)

    def status(header=fresh, **changes):
        return pack(header, json.dumps(json.loads(body) | {"stop": True} | changes).encode())

    cases = [
        ("replayed", status(header)),
        ("replayed", last_from(wire, 0)),
        ("replayed", pack(plan, b"again")),
        ("foreign", status(fresh._replace(sender=7))),
        ("foreign", pack(plan._replace(sender=8), b"plan")),
        ("malformed", status()[:-3]),
        ("malformed", status(flies=["c"])),
        ("malformed", status(vehicles=[[2, 0, 0]] * 2)),
        ("malformed", status(vehicles=[[9, 0, 0]])),
        ("malformed", status(refusal="\x1b[2J")),
        ("malformed", status(fresh._replace(sent=float("nan")))),
        ("malformed", status(fresh._replace(sent=header.sent + 5), echoes={})),
        ("malformed", pack(plan._replace(number=2, vehicle=2), b"not its own")),
        ("stale", pack(plan._replace(number=3, sent=plan.sent - 1), b"old")),
    ]
    for why, data in cases:
        expected = a.peers.dropped | {why: a.peers.dropped[why] + 1}
        wire.ends[0].inject(data)
        a.step()
        assert a.peers.dropped == expected, data
        assert not any([a.operator.faults, a.refusal, a.collect()])
    wire.ends[0].inject(status())  # it was those faults alone that kept the others out
    a.step()
    assert a.operator.faults == STOP


@settings(max_examples=30)
@given(st.binary(max_size=60), st.integers(0, 40))
def test_no_bytes_upset_an_agent(noise, kept):
    wire, a, _ = started("a", "bc")
    wire.ends[0].inject(last_from(wire, 1)[:kept] + noise)
    wire.run(0.1)
    assert sum(a.peers.dropped.values()) == 1
    assert not any([a.operator.faults, a.refusal, a.short_of(Progress.READY)])


def test_a_slow_link_is_silence_but_for_its_orders():
    wire, a, b = started("a", "bc")
    wire.delay = 1.0
    wire.run(0.5)
    b.operator.stop_motors()
    wire.run(1.1)
    assert not a.team[0].heard(a.time())
    assert a.peers.dropped["stale"] > 10
    assert a.operator.faults == STOP


def test_clocks_that_drift_or_jump_are_followed():
    wire = Wire()
    a, b = wire.join("a"), wire.join("bc", drift=1e-4)
    wire.run(0.3)
    wire.now += 3600
    for jump in (0, 50):
        wire.ends[1].offset += jump
        wire.run(0.3)
        b.send(1, b"plan")
        wire.run(0.02)
        assert a.collect()[0].behind == pytest.approx(
            (a.time() - a.start) - (b.time() - b.start), abs=0.005
        )
