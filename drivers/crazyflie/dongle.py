"""A Crazyradio that outlives USB errors, and being pulled out and plugged in again."""

import errno
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pkgutil import resolve_name
from typing import Any, NamedTuple

from cflib.drivers import crazyradio

from drivers.crazyflie.budget import kind_of
from drivers.crazyflie.reception import Reception
from drivers.findings import DriverError
from drivers.links import DATA_RATES, RadioTarget

BROADCAST = bytes.fromhex("FFE7E7E7E7")  # every Crazyflie on the channel listens, and none answers
VENDOR_REQUEST, SET_INLINE_MODE = 0x40, 0x23
OUT, IN = 0x01, 0x81
WANTS_ANSWER = 0x10
TIMEOUT = 250  # ms; the dongle itself gives up on its radio after 200
ERRORS_TO_REOPEN = 3  # in a row
REOPEN_EVERY = 0.1  # s
OPENINGS = 5  # at first, since one USB error should not refuse a lab
TROUBLES: dict[int | None, tuple[str, str]] = {
    errno.EBUSY: ("is in use", "close the program that has it, or name another radio"),
    errno.EACCES: ("may not be opened by this user", "install Bitcraze's udev rules"),
}


class Acknowledgement(NamedTuple):
    """With the names that cflib's radio driver reads."""

    ack: bool
    data: bytes = b""
    retry: int = 0


def _find_device(place: str, serial: str | None, stand_in: str) -> Any:
    """`place` is a number, a serial number, or the emulator's host and port."""
    if ":" in place:
        return resolve_name(stand_in)(int(place.partition(":")[2]))
    numbered = serial is None and place.isdigit() and len(place) < 10
    for number, device in enumerate(crazyradio._find_devices()):
        if number == int(place) if numbered else device.serial_number == (serial or place):
            return device
    raise OSError(errno.ENODEV, "no such Crazyradio")


class Dongle:
    """One thread at a time may send."""

    def __init__(self, place: str, inline: bool, stand_in: str) -> None:
        self._place, self._inline, self._stand_in = place, inline, stand_in
        self._serial: str | None = None  # since its number may change when it is plugged in again
        self._radio: Any = None
        self._errors, self._opened_at = 0, 0.0
        self.receptions: defaultdict[RadioTarget, Reception] = defaultdict(Reception)
        for _ in range(OPENINGS):
            try:
                self._open()
                return
            except (OSError, ValueError) as error:  # the latter if its strings may not be read
                code = error.errno if isinstance(error, OSError) else errno.EACCES
                unknown = f"cannot be opened ({error})", "plug it in, or mend the links"
                trouble, advice = TROUBLES.get(code, unknown)
        raise DriverError("link", f"radio {place} {trouble}", advice)

    def send(self, target: RadioTarget, data: Sequence[int]) -> Acknowledgement:
        """A USB error counts as a packet lost. Only inline mode can broadcast."""
        try:
            if self._radio is None:
                time.sleep(max(self._opened_at + REOPEN_EVERY - time.perf_counter(), 0.0))
                self._open()
            transfer = self._send_inline if self.kind.inline else self._send_after_settings
            answer, self._errors = transfer(target, bytes(data)), 0
        except (OSError, ValueError):
            answer = Acknowledgement(False)
            self._recover()
        if target.address != BROADCAST:
            self.receptions[target].record(answer.ack, time.perf_counter())
        return answer

    def _open(self) -> None:
        self._opened_at = time.perf_counter()
        device = _find_device(self._place, self._serial, self._stand_in)
        try:
            self._serial, self.kind = device.serial_number, kind_of(device.bcdDevice, self._inline)
            radio = crazyradio.Crazyradio(device)
            if self.kind.inline:
                device.ctrl_transfer(VENDOR_REQUEST, SET_INLINE_MODE, wValue=1, timeout=TIMEOUT)
        except (OSError, ValueError):
            crazyradio.usb.util.dispose_resources(device)
            raise
        self._radio, self._errors = radio, 0

    def _recover(self) -> None:
        self._errors += 1
        if (radio := self._radio) is None:
            return
        with suppress(OSError):
            if self._errors >= ERRORS_TO_REOPEN:
                self._radio = None
                radio.close()
            else:
                radio.current_channel = radio.current_address = radio.current_datarate = None
                radio.handle.read(IN, 64, timeout=2)  # a late answer would go to the next vehicle

    def _send_after_settings(self, target: RadioTarget, data: bytes) -> Acknowledgement:
        self._radio.set_channel(target.channel)
        self._radio.set_address(target.address)
        self._radio.set_data_rate(DATA_RATES.index(target.data_rate))
        try:
            answer = self._radio.send_packet(data)
        except IndexError:  # an empty transfer
            answer = None
        if answer is None:
            raise OSError(errno.EIO, "the dongle gave no answer")
        return Acknowledgement(answer.ack, bytes(answer.data), answer.retry)

    def _send_inline(self, target: RadioTarget, data: bytes) -> Acknowledgement:
        """Each way, a header begins with the whole length."""
        flags = DATA_RATES.index(target.data_rate) | WANTS_ANSWER * (target.address != BROADCAST)
        header = bytes([8 + len(data), flags, target.channel]) + target.address
        self._radio.handle.write(OUT, header + data, timeout=TIMEOUT)
        answer = bytes(self._radio.handle.read(IN, 64, timeout=TIMEOUT))
        if len(answer) < 2 or answer[0] < len(answer):
            raise OSError(errno.EPROTO, "the dongle is not in inline mode")
        return (
            Acknowledgement(True, answer[2:], answer[1] >> 4)
            if answer[1] & 1
            else Acknowledgement(False)
        )
