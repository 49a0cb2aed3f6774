"""The bus's range, delay and loss, and what an agent accepts from it."""

import numpy as np
import pytest

from flight.protocols import Delivery
from planning.rrtqx.bus import BusSettings, LocalBus
from planning.rrtqx.messages import Inbox


def bus(**settings):
    return LocalBus(["a", "b", "c"], BusSettings(**settings), np.random.default_rng(0))


def test_messages_come_late_within_range_and_not_all():
    radio = bus(range=2, delay=0.1, loss=0.3)
    radio.positions[:, 0] = 0, 1.9, 2.1
    counts = np.zeros(3)
    for t in range(1000):
        radio.ends[0].publish(t, b"hello")
        assert radio.ends[1].receive(t + 0.09) == []
        counts += [len(end.receive(t + 0.1)) for end in radio.ends]
    assert list(counts) == [0, pytest.approx(700, abs=45), 0]


def test_a_silent_vehicle_neither_sends_nor_hears():
    radio = bus(delay=0, silences=[{"vehicle": "a", "at": 1, "duration": 1}])
    for t, expected in ((0.5, [2, 2, 2]), (1.5, [0, 1, 1]), (2.0, [2, 2, 2])):
        for end in radio.ends:
            end.publish(t, b"hello")
        assert [len(end.receive(t)) for end in radio.ends] == expected


def message(**fields):
    sender = Inbox(1, 3, 4, 1)
    for name, value in ({"stamp": 5.0} | fields).items():
        sender.own[name] = value
    return sender.encode()


def accepts(inbox, payload, behind=0.0):
    return inbox.accept(5.0, Delivery(1, payload, behind))


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        message()[:-8],
        message(version=2),
        message(sender=0),
        message(sender=2),
        message(sender=3),
        message(kinodynamic=1e300),
        message(sender=np.nan),
        message(segment=np.inf),
        message(stamp=3.0),
        message(stamp=9.0),
    ],
    ids=range(11),
)
def test_a_bad_or_stale_message_changes_nothing(payload):
    inbox = Inbox(0, 3, 4, 1)
    assert accepts(inbox, message(stamp=4.0, kinodynamic=0.3))
    before = inbox.rows.copy()
    assert not accepts(inbox, payload)
    assert (inbox.rows == before).all()
    assert inbox.rows["kinodynamic"][1] == 0.3


def test_every_time_in_a_message_is_moved_onto_the_receivers_clock():
    sender, inbox = Inbox(1, 3, 4, 1), Inbox(0, 3, 4, 1)
    sender.own["stamp"], sender.own["tracks"]["stamp"] = 7.0, 6.5
    assert not accepts(inbox, sender.encode())
    assert accepts(inbox, sender.encode(), behind=-2.25)
    assert inbox.rows["stamp"][1] == 4.75
    assert (inbox.rows["tracks"]["stamp"][1] == 4.25).all()
