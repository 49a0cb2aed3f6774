"""A cflib connection in which every wait has a time-out and every write is confirmed."""

import math
import os
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cflib.crazyflie import Crazyflie
from cflib.crtp import init_drivers
from cflib.crtp.crtpstack import CRTPPacket, CRTPPort

from drivers.findings import DriverError

Wait = Callable[[Callable[[], object], float], bool]

SILENCE = 3.0  # s without a packet while connecting
CONNECT_TIMEOUT = 45.0  # s; a first connection downloads the firmware's tables
WRITE_TIMEOUT = 2.0  # s
VERSION_CHANNEL, FIRMWARE_TAG = 1, 1

init_drivers()


class Connection:
    def __init__(self, uri: str, wait: Wait) -> None:
        cache = Path(
            os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "volary", "crazyflie"
        )
        try:
            cache.mkdir(parents=True, exist_ok=True)
            self.cf = Crazyflie(rw_cache=str(cache))
        except OSError:
            self.cf = Crazyflie()
        self._uri, self._wait = uri, wait
        self._originals: dict[str, str] = {}
        self._echoes: dict[str, str] = {}
        self.is_open = False

    def open(self) -> None:
        done, failures, heard = threading.Event(), [], threading.Event()

        def failed(uri: str, message: str) -> None:
            self.is_open = False
            failures.append(message.strip().splitlines()[0])

        self.cf.packet_received.add_callback(lambda _: heard.set())
        self.cf.fully_connected.add_callback(lambda uri: done.set())
        self.cf.connection_failed.add_callback(failed)
        self.cf.connection_lost.add_callback(failed)
        self.cf.param.add_update_callback(cb=self._echoes.__setitem__)
        self.cf.open_link(self._uri)
        deadline = time.perf_counter() + CONNECT_TIMEOUT
        while not (done.is_set() or failures) and time.perf_counter() < deadline:
            heard.clear()
            if not self._wait(lambda: heard.is_set() or done.is_set() or failures, SILENCE):
                break
        if not done.is_set():
            cause = f" ({failures[0]})" if failures else ""
            advice = "switch it on, close other programs that use it, and check its link"
            raise DriverError("link", f"no answer from {self._uri}{cause}", advice)
        self.is_open = True

    def firmware_tag(self) -> str:
        tags = []

        def hear(packet: Any) -> None:
            if packet.data[:1] == bytes([FIRMWARE_TAG]):
                tags.append(bytes(packet.data[1:]).split(b"\0")[0].decode("ascii", "replace"))

        self.cf.add_header_callback(hear, CRTPPort.PLATFORM, VERSION_CHANNEL)
        request = CRTPPacket()
        request.set_header(CRTPPort.PLATFORM, VERSION_CHANNEL)
        request.data = bytes([FIRMWARE_TAG])
        self.cf.send_packet(request)
        self._wait(lambda: tags, 1.0)
        return tags[0] if tags else ""

    def spelling_of(self, name: str) -> str | None:
        """The firmware's own spelling of a parameter, if it has it."""
        return next((known for known in list(self._echoes) if known.lower() == name.lower()), None)

    def original(self, name: str) -> float:
        return float(self._originals.get(name, self._echoes[name]))

    def write(self, values: dict[str, float], restore: bool = True) -> None:
        for name, value in values.items():
            if restore:
                self._originals.setdefault(name, self._echoes[name])
            self._echoes[name] = "nan"
            self.cf.param.set_value(name, value)

        def unconfirmed() -> list[str]:
            echoed = {name: float(self._echoes[name]) for name in values}
            return [n for n in values if not math.isclose(echoed[n], values[n], rel_tol=1e-3)]

        if not self._wait(lambda: not unconfirmed(), WRITE_TIMEOUT):
            detail = f"writing {', '.join(unconfirmed())} was not confirmed"
            raise DriverError("parameters", detail, "check the link and the value, and try again")

    def close(self) -> None:
        """Other programs find the parameters as they were. This cuts the motors."""
        try:
            if self.is_open:
                self.write({name: float(value) for name, value in self._originals.items()}, False)
        finally:
            self.is_open = False
            self.cf.close_link()
