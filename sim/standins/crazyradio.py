"""A Crazyradio in the shape of a pyusb device, and the radio chips of the Crazyflies it calls."""

import errno
import math
import os
import random
import time
from collections import deque
from collections.abc import Sequence
from functools import cache
from types import MappingProxyType
from typing import NamedTuple

from sim.standins import air

CHANNEL, ADDRESS, DATA_RATE, RETRIES, ANSWERS, INLINE = 0x01, 0x02, 0x03, 0x06, 0x10, 0x23
EVERYONE = b"\xff\xe7\xe7\xe7\xe7"
TWO_MEGABITS = 2
RETRY_TIME = 1e-3  # s; a guess, with which 100 lost packets take 0.4 s
# The timings include a host's delays, so while transfers follow each other this one's are made up.
BACK_TO_BACK, MOST_MADE_UP = 1e-3, 0.02  # s
DOWNLINK_QUEUE, CHIP_QUEUE = 200, 7  # packets
DOWNLINK_KEPT = 1.0  # s of radio silence


class DongleModel(NamedTuple):
    release: int  # bcdDevice
    control_time: float  # s
    packet_time: float  # s
    highest_channel: int
    lowest_data_rate: int

    @property
    def has_inline_mode(self) -> bool:
        return self.release > 0x0500


MODELS = MappingProxyType(
    {
        "pa": DongleModel(0x0053, 1e-3, 1e-3, 125, 0),
        "2.0": DongleModel(0x0500, 2.5e-3, 0.7e-3, 100, 1),
        "inline": DongleModel(0x0504, 2.5e-3, 0.85e-3, 100, 1),
    }
)


class RadioChip:
    """A Crazyflie's. Each answer carries one packet that the main processor handed over earlier."""

    def __init__(self, index: int) -> None:
        self.index, self.address = index, air.address_of(index)
        self.tuned, self.in_range = (air.CHANNEL, TWO_MEGABITS), True
        self.heard_at = -math.inf
        self._waiting: deque[bytes] = deque()  # on the main processor
        self._staged: deque[bytes] = deque()
        self._numbered, self._up, self._down, self._last = False, 1, 1, b"\xf3"

    def queue(self, packet: bytes) -> None:
        if len(self._waiting) < DOWNLINK_QUEUE:
            self._waiting.append(packet)

    def hear(self, now: float) -> None:
        if now - self.heard_at > DOWNLINK_KEPT:
            self._waiting.clear()
        self.heard_at = now

    def answer(self, data: bytes) -> tuple[bytes, bool]:
        """And whether the packet is new. Once they are numbered, a missed answer is repeated."""
        if len(data) == 3 and (data[0] & 0xF3, data[1]) == (0xF3, 5):
            self._numbered, self._up, self._down = bool(data[2]), 1, 1
            return data, False
        if not self._numbered or data[0] >> 2 & 1 != self._down:
            self._down ^= 1
            packet = self._staged.popleft() if self._staged else b"\xf3"
            self._last = bytes([packet[0] & 0xF3 | self._down << 2]) + packet[1:]
        if new := not self._numbered or data[0] >> 3 & 1 != self._up:
            self._up ^= 1
            if self._waiting and len(self._staged) < CHIP_QUEUE:
                self._staged.append(self._waiting.popleft())
        return self._last, new


def _usb_error(code: int) -> OSError:
    return OSError(code, os.strerror(code))


class CrazyradioStandIn:
    def __init__(
        self, stream: air.Stream, settings: air.DongleSettings, count: int, seed: int
    ) -> None:
        self._stream, self.settings, self._rng = stream, settings, random.Random(seed)
        self.model, self.chips = MODELS[settings.model], list(map(RadioChip, range(count)))
        self.bcdDevice, self.serial_number = self.model.release, "STANDIN"
        self._ctx = self  # through which pyusb disposes of a device
        self.plugged_in = True
        self._free_at = self._returned_at = -math.inf
        self.reset()

    def set_configuration(self, number: int) -> None:
        self._take(0.0)

    def dispose(self, device: object) -> None:
        """The vehicles' chips live on."""

    def reset(self) -> None:
        self._registers = {CHANNEL: 2, DATA_RATE: TWO_MEGABITS, RETRIES: 3, ANSWERS: 1}
        self._address, self._inline = b"\xe7" * 5, False
        self._unread: deque[bytes] = deque()

    def ctrl_transfer(
        self,
        kind: int,
        request: int,
        wValue: int = 0,
        data_or_wLength: Sequence[int] = (),
        **_: int,
    ) -> None:
        self._take(self.model.control_time)
        if request == INLINE and not self.model.has_inline_mode:
            raise _usb_error(errno.EPIPE)
        if request in (CHANNEL, ADDRESS, DATA_RATE, ANSWERS, INLINE):
            self._inline = request == INLINE and bool(wValue)
        if request == ADDRESS:
            self._address = bytes(data_or_wLength)
        self._registers[request] = wValue

    def write(self, endpoint: int, data: Sequence[int], timeout: int = 0) -> None:
        self._take(0.0)
        packet, registers = bytes(data), self._registers
        if self._inline and len(packet) > 8:
            flags, registers[CHANNEL], self._address = packet[1], packet[2], packet[3:8]
            registers[DATA_RATE], registers[ANSWERS] = flags & 3, flags >> 4 & 1
            packet = packet[8 : packet[0]]
        answer, retries = self._transmit(packet[:32])
        status = bytes([retries << 4 | 1]) + answer if answer else b"\0"
        self._unread.append(bytes([1 + len(status)]) + status if self._inline else status)
        self._take(self.model.packet_time + retries * RETRY_TIME)  # an error leaves that unread

    def read(self, endpoint: int, size: int, timeout: int = 0) -> bytes:
        if not self._unread:
            raise _usb_error(errno.ETIMEDOUT)
        return self._unread.popleft()

    def _take(self, seconds: float) -> None:
        """As long as a transfer does, which may then fail."""
        if not self.plugged_in:
            self.reset()
            raise _usb_error(errno.ENODEV)
        if seconds:
            now = time.perf_counter()
            made_up = MOST_MADE_UP * (now - self._returned_at < BACK_TO_BACK)
            self._free_at = max(self._free_at, now - made_up) + seconds
            if self._free_at > now:
                time.sleep(self._free_at - now)
            self._returned_at = time.perf_counter()
            if self._rng.random() < self.settings.usb_errors:
                raise _usb_error(errno.EIO)

    def _transmit(self, packet: bytes) -> tuple[bytes, int]:
        """Returns the answer, if one came, and the number of retries."""
        for index, in_range, data in self._stream.receive():
            self.chips[index].in_range = in_range
            if data:
                self.chips[index].queue(data)
        registers, model, now = self._registers, self.model, time.perf_counter()
        tuned, called = (registers[CHANNEL], registers[DATA_RATE]), self._address
        able = packet and tuned[0] <= model.highest_channel and tuned[1] >= model.lowest_data_rate
        near = [chip for chip in self.chips if able and chip.in_range and chip.tuned == tuned]
        retries = registers[RETRIES] & 15 if registers[ANSWERS] else 0
        for attempt in range(1 + retries):
            answer, taken = b"", []
            for chip in near:
                if called in (chip.address, EVERYONE) and self._gets_through():
                    chip.hear(now)
                    answer, new = (b"", True) if called == EVERYONE else chip.answer(packet)
                    taken += [(chip.index, True, packet)] * (new and packet[0] & 0xF3 != 0xF3)
            if taken:
                self._stream.send(taken)
            if answer and registers[ANSWERS] and self._gets_through():
                return answer, attempt
        return b"", retries

    def _gets_through(self) -> bool:
        return self._rng.random() >= self.settings.loss


@cache
def plug_in(port: int) -> CrazyradioStandIn:
    """The dongle of the emulator that listens on this port of loopback."""
    return CrazyradioStandIn(*air.join(port))
