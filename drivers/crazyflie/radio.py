"""The Crazyradios of this process, and the two link drivers through which cflib uses them."""

import queue
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

from cflib import crtp
from cflib.crtp import radiodriver
from cflib.crtp.crtpdriver import CRTPDriver
from cflib.crtp.crtpstack import CRTPPacket
from cflib.crtp.exceptions import WrongUriType
from cflib.drivers.crazyradio import Crazyradio

from drivers.crazyflie.dongle import Acknowledgement, Dongle
from drivers.crazyflie.inline import InlineScheduler
from drivers.crazyflie.queues import Outbox, ReceivedPackets
from drivers.links import DATA_RATES, RadioTarget, radio_target

FLUSH = 0.3  # s that a link which is closed waits for its last packets to leave


class SharedRadio:
    """A dongle, and what its vehicles' drivers share."""

    opened: ClassVar[list["SharedRadio"]] = []
    _opening: ClassVar = threading.Lock()

    def __init__(self, place: str, inline: bool, stand_in: str) -> None:
        self.place, self.dongle = place, Dongle(place, inline, stand_in)
        self.settled: set[str] = set()  # the links that are set up, or have failed
        self._first, self._tried = threading.Lock(), threading.Event()
        self.scheduler = InlineScheduler(self.dongle)
        if self.dongle.kind.inline:
            threading.Thread(target=self.scheduler.run, daemon=True).start()

    @classmethod
    def at(cls, place: str, inline: bool, stand_in: str) -> "SharedRadio":
        with cls._opening:
            if not any(radio.place == place for radio in cls.opened):
                cls.opened.append(cls(place, inline, stand_in))
            return next(radio for radio in cls.opened if radio.place == place)

    def connect(self, link: str, open_uri: Callable[[str], None]) -> None:
        """The first goes alone and fills cflib's cache, which saves the others most packets."""
        channel, data_rate, address = radio_target(link)
        scheme = "inline" if self.dongle.kind.inline else "radio"
        if not self._first.acquire(blocking=False):
            self._tried.wait()
        try:
            open_uri(f"{scheme}://{self.opened.index(self)}/{channel}/{data_rate}/{address.hex()}")
        finally:
            self._tried.set()


def _flush(outbox: Outbox) -> None:
    deadline = time.perf_counter() + FLUSH
    while not outbox.empty() and time.perf_counter() < deadline:
        time.sleep(0.005)


class InlineLink(CRTPDriver):
    def connect(self, uri: str, on_statistics: object, on_error: object) -> None:
        if not uri.startswith("inline://"):
            raise WrongUriType(uri)
        self.needs_resending = self.stop_all = False
        self._scheduler = SharedRadio.opened[int(uri.split("/")[2])].scheduler
        self._conversation = self._scheduler.join(radio_target(uri))
        self.out_queue = self._conversation.outbox

    def send_packet(self, packet: CRTPPacket) -> None:
        self._scheduler.post(self._conversation, packet, self.stop_all)

    def receive_packet(self, wait: float = 0) -> CRTPPacket | None:
        try:
            return self._conversation.inbox.get(timeout=None if wait < 0 else wait)
        except queue.Empty:
            return None

    def close(self) -> None:
        _flush(self.out_queue)
        self._scheduler.leave(self._conversation)


class TurnTakingLink(radiodriver.RadioDriver):
    """cflib's own driver, which gives every vehicle equal turns, with our queues for its own."""

    def __setattr__(self, name: str, value: Any) -> None:
        ours = {"in_queue": ReceivedPackets, "out_queue": Outbox}.get(name)
        super().__setattr__(name, ours() if ours and value else value)

    def close(self) -> None:
        _flush(self.out_queue)
        super().close()


class _SharedDongle(Crazyradio):
    """What cflib's shared thread drives. An exception would end that thread for every vehicle."""

    version = 1.0

    def __init__(self, devid: int) -> None:
        self._dongle, self._target = SharedRadio.opened[devid].dongle, RadioTarget(0, "2M", b"")
        self._misses: Counter[RadioTarget] = Counter()  # in a row

    def set_channel(self, channel: int) -> None:
        self._target = self._target._replace(channel=channel)

    def set_data_rate(self, number: int) -> None:
        self._target = self._target._replace(data_rate=DATA_RATES[number])

    def set_address(self, address: Sequence[int]) -> None:
        self._target = self._target._replace(address=bytes(address))

    def send_packet(self, data: Sequence[int]) -> Acknowledgement:
        """A packet that is lost takes twice as long, so one in a fade misses every other turn."""
        misses = self._misses[self._target]
        passed_over = misses > 2 and misses % 2
        answer = Acknowledgement(False) if passed_over else self._dongle.send(self._target, data)
        self._misses[self._target] = 0 if answer.ack else misses + 1
        return answer

    def set_arc(self, retries: int) -> None:
        """It has cflib's default."""

    def close(self) -> None:
        """It stays claimed until the process ends."""


def install_link_drivers() -> None:
    crtp.CLASSES[:0] = [InlineLink, TurnTakingLink]
    crtp.init_drivers()
    radiodriver.Crazyradio = _SharedDongle
    radiodriver.set_retries_before_disconnect(sys.maxsize)  # its default is a fade of 0.4 s
