"""A cflib connection in which every wait has a time-out and every write is confirmed."""

import os
import struct
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cflib.crazyflie import Crazyflie
from cflib.crtp.crtpstack import CRTPPacket, CRTPPort

from drivers.crazyflie.radio import install_link_drivers
from drivers.findings import DriverError

Wait = Callable[[Callable[[], object], float], bool]

SILENCE = 3.0  # s without a packet while connecting
CONNECT_TIMEOUT = 60.0  # s; a first connection downloads the firmware's tables
WRITE_TIMEOUT = 3.0  # s
WRITE_CHANNEL = 2
VERSION_CHANNEL, FIRMWARE_TAG, MODEL = 1, 1, 2
LAND_WITH_VELOCITY = 10
LANDING_ACCEPTED = (b"\0", b"\1")  # the second if it is landing already

install_link_drivers()


class Connection:
    def __init__(self, link: str, wait: Wait) -> None:
        cache = Path(
            os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "volary", "crazyflie"
        )
        try:
            cache.mkdir(parents=True, exist_ok=True)
            self.cf = Crazyflie(rw_cache=str(cache))
        except OSError:
            self.cf = Crazyflie()
        self._link, self._wait = link, wait
        self._originals: dict[str, float] = {}
        self._values: dict[str, float] = {}
        self.unconfirmed: dict[str, tuple[bytes, float]] = {}  # each write, and its value
        self.cf.add_header_callback(self._on_write, CRTPPort.PARAM, WRITE_CHANNEL)
        self.is_open = self.landing_accepted = False
        self.cf.add_header_callback(self._on_landing, CRTPPort.SETPOINT_HL, 0)

    def open(self, uri: str) -> None:
        done, failures, heard = threading.Event(), [], threading.Event()

        def failed(uri: str, message: str) -> None:
            self.is_open = False
            failures.append(message.strip().splitlines()[0])

        self.cf.packet_received.add_callback(lambda _: heard.set())
        self.cf.fully_connected.add_callback(lambda uri: done.set())
        self.cf.connection_failed.add_callback(failed)
        self.cf.connection_lost.add_callback(failed)
        self.cf.param.add_update_callback(
            cb=lambda name, text: self._values.update({name: float(text)})
        )
        self.cf.open_link(uri)
        deadline = time.perf_counter() + CONNECT_TIMEOUT
        while not (done.is_set() or failures) and time.perf_counter() < deadline:
            heard.clear()
            if not self._wait(lambda: heard.is_set() or done.is_set() or failures, SILENCE):
                break
        if not done.is_set():
            cause = f" ({failures[0]})" if failures else ""
            where = "channel, data rate and address" if uri.startswith("radio") else "link"
            advice = f"switch it on, close other programs that use it, and check its {where}"
            raise DriverError("link", f"no answer from {self._link}{cause}", advice)
        self.is_open = True

    def send(self, port: int, channel: int, data: bytes) -> None:
        self.cf.send_packet(CRTPPacket(port << 4 | channel, data))

    def ask(self, question: int) -> str:
        """For FIRMWARE_TAG or MODEL. Firmware that does not know the question stays silent."""
        answers = []

        def hear(packet: Any) -> None:
            if packet.data[:1] == bytes([question]):
                text = bytes(packet.data[1:]).split(b"\0")[0].decode("ascii", "replace")
                answers.append("".join(filter(str.isprintable, text)))

        self.cf.add_header_callback(hear, CRTPPort.PLATFORM, VERSION_CHANNEL)
        self.send(CRTPPort.PLATFORM, VERSION_CHANNEL, bytes([question]))
        self._wait(lambda: answers, 1.0)
        return answers[0] if answers else ""

    def request_landing(self, height: float, mean_speed: float) -> None:
        """Of the high-level commander, at its present heading. cflib has no call for this one."""
        request = struct.pack("<BBf?f?f", LAND_WITH_VELOCITY, 0, height, False, 0, True, mean_speed)
        self.send(CRTPPort.SETPOINT_HL, 0, request)

    def _on_landing(self, packet: Any) -> None:
        self.landing_accepted |= bytes(packet.data[3:4]) in LANDING_ACCEPTED

    def spelling_of(self, name: str) -> str | None:
        """The firmware's own spelling of a parameter, if it has it."""
        return next((known for known in list(self._values) if known.lower() == name.lower()), None)

    def value(self, name: str) -> float:
        """As last confirmed."""
        return self._values[name]

    def original(self, name: str) -> float:
        return self._originals.get(name, self._values[name])

    def encode(self, name: str, value: float) -> tuple[bytes, float]:
        """A write, and the number that the parameter's type makes of the value."""
        element = self.cf.param.toc.get_element_by_complete_name(name)
        if element.access == element.RO_ACCESS:
            raise AttributeError(f"{name} is read-only")
        number = value if element.pytype[1] in "efd" else int(value)
        return struct.pack("<H" + element.pytype[1], element.ident, number), number

    def request(self, name: str, value: float, restore: bool = True) -> None:
        """A write that is not waited for. In cflib's, one lost answer blocks all later ones."""
        data, number = self.encode(name, value)
        if restore:
            self._originals.setdefault(name, self._values[name])
        self.unconfirmed[name] = (data, number)
        self.send(CRTPPort.PARAM, WRITE_CHANNEL, data)

    def repeat_requests(self) -> None:
        for data, _ in list(self.unconfirmed.values()):
            self.send(CRTPPort.PARAM, WRITE_CHANNEL, data)

    def _on_write(self, packet: Any) -> None:
        """The firmware confirms a write by sending it back."""
        for name, (data, value) in list(self.unconfirmed.items()):
            if packet.data == data:
                self._values[name] = value
                self.unconfirmed.pop(name, None)

    def write(self, values: dict[str, float], restore: bool = True) -> None:
        for name, value in values.items():
            self.request(name, value, restore)
        if not self._wait(lambda: not self.unconfirmed, WRITE_TIMEOUT):
            detail = f"writing {', '.join(self.unconfirmed)} was not confirmed"
            raise DriverError("parameters", detail, "check the link and the value, and try again")

    def close(self) -> None:
        """Other programs find the parameters as they were. This cuts the motors."""
        try:
            if self.is_open:
                self.write(self._originals, False)
        finally:
            self.is_open = False
            self.cf.close_link()
