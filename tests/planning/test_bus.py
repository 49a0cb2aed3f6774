"""The bus's range, delay and loss, and what an agent accepts from it."""

from types import SimpleNamespace

import numpy as np
import pytest

from flight.protocols import Delivery
from flight.sensing import TRACK
from planning.rrtqx.bus import BusSettings, LocalBus
from planning.rrtqx.messages import SILENT_AFTER, Messages, numbers_of
from planning.rrtqx.traffic.timetable import PLAN


def bus(uplink=None, **settings):
    rng = np.random.default_rng(0)
    return LocalBus(["a", "b", "c"], 4, 1, BusSettings(**settings), rng, uplink)


def contents(**fields):
    plan, tracks = np.zeros(1, PLAN), np.zeros(4, TRACK)
    for name, value in ({"count": 2, "stride": 0.1, "begins": 6.8} | fields).items():
        plan[name] = value
    tracks["stamp"] = 6.5
    return numbers_of(plan), numbers_of(tracks), np.zeros(4)


def senders(radio, now):
    return [int((radio.heard(now, receiver) >= 0).sum()) for receiver in range(3)]


def test_messages_come_late_within_range_and_not_all():
    radio = bus(range=2, delay=0.1, loss=0.3)
    radio.positions[:, 0] = 0, 1.9, 2.1
    counts, message = np.zeros(3), contents()
    for t in range(1000):
        radio.publish(t, 0, *message)
        assert radio.heard(t + 0.09, 1)[0] < 0
        counts += senders(radio, t + 0.1)
    assert list(counts) == [0, pytest.approx(700, abs=45), 0]


def test_an_agent_has_the_newest_that_has_come_until_that_is_old():
    radio = bus(delay=0.15)
    for tenth in range(30):
        radio.publish(0.1 * tenth, 0, *contents(rank=tenth))
    assert radio.messages.plans["rank"][radio.heard(2.9, 1)[0]] == 27
    assert senders(radio, 2.91 + SILENT_AFTER) == [0, 0, 0]


def test_a_silent_vehicle_neither_sends_nor_hears():
    radio = bus(delay=0, silences=[{"vehicle": "a", "at": 1, "duration": 1}])
    for t, expected in ((0.5, [2, 2, 2]), (1.5, [0, 1, 1]), (2.0, [2, 2, 2])):
        for sender in range(3):
            radio.publish(t, sender, *contents())
        assert senders(radio, t) == expected


def message(stamp=5.0, number=None, value=None, **fields):
    messages = Messages(1, 4, 1)
    messages.write(0, stamp, *contents(**fields))
    numbers = np.frombuffer(messages.encode(0, 1), "<f8").copy()
    if number is not None:
        numbers[number] = value
    return numbers.tobytes()


def fetched(*deliveries):
    radio = bus(
        SimpleNamespace(flown=np.array([True, False, False]), collect=lambda: deliveries), delay=0
    )
    radio.fetch(5.0)
    return radio, radio.heard(5.0, 0)[1]


COUNT = 3 + 4 * 11 + 4 + 1  # its place in a message


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        message()[:-8],
        message()[:-3],
        message(number=0, value=1),
        message(number=1, value=2),
        message(number=1, value=np.nan),
        message(number=COUNT, value=3),
        message(number=COUNT, value=-1),
        message(number=-1, value=np.inf),
        message(rank=1e300),
        message(stride=-1),
        message(stamp=3.0),
        message(stamp=9.0),
    ],
    ids=range(13),
)
def test_a_bad_or_stale_message_changes_nothing(payload):
    radio, row = fetched(Delivery(1, message(4.5, rank=7)), Delivery(1, payload))
    assert (radio.dropped, radio.messages.plans["rank"][row]) == (1, 7)


def test_every_time_in_a_message_is_moved_onto_the_receivers_clock():
    assert fetched(Delivery(1, message(7.0)))[1] == -1
    radio, row = fetched(Delivery(1, message(7.0), behind=-2.25))
    assert (radio.messages.stamps[row], radio.messages.plans["begins"][row]) == (4.75, 4.55)
    assert (radio.messages.tracks[row].view(TRACK)["stamp"] == 4.25).all()
