"""The addresses of vehicles, and which driver serves each."""

import re
from dataclasses import dataclass
from types import MappingProxyType
from typing import Literal, NamedTuple

Firmware = Literal["crazyflie", "px4"]

# A new kind of vehicle is one module with a VehicleDriver, and a line in each of these.
DRIVERS = MappingProxyType(
    {
        "crazyflie": "drivers.crazyflie.driver:CrazyflieDriver",
        "px4": "drivers.px4.driver:Px4Driver",
        "rover": "drivers.px4.rover:RoverDriver",
    }
)
DATA_RATES = ("250K", "1M", "2M")  # a Crazyradio numbers them in this order
_HOST = r"(?P<place>[\w.-]+):(?P<number>\d{1,5})"
_SCHEMES: MappingProxyType[str, tuple[Firmware, str, str]] = MappingProxyType(
    {
        "radio": (
            "crazyflie",
            # A dongle's number or serial number, or the port of the emulator's.
            r"(?P<place>\w+|127\.0\.0\.1:[1-9]\d{0,4})/(?P<number>\d{1,3})/(250K|1M|2M)"
            r"(/[0-9A-F]{1,10})?",
            "radio://0/80/2M/E7E7E7E7E7",
        ),
        "usb": ("crazyflie", r"(?P<place>)(?P<number>\d{1,3})", "usb://0"),
        "udp": ("crazyflie", _HOST, "udp://127.0.0.1:19850"),
        "udpin": ("px4", _HOST, "udpin://127.0.0.1:14540"),
        "udpout": ("px4", _HOST, "udpout://127.0.0.1:14580"),
        "serial": ("px4", r"(?P<place>.+):(?P<number>\d{4,8})", "serial:///dev/ttyUSB0:921600"),
    }
)


@dataclass(frozen=True)
class Address:
    scheme: str
    firmware: Firmware
    place: str  # a host, a serial device or a Crazyradio
    number: int  # a port, a baud rate, a channel or a USB device
    uri: str


class RadioTarget(NamedTuple):
    """What one Crazyflie answers to, whichever radio calls."""

    channel: int
    data_rate: str
    address: bytes


def radio_target(link: str) -> RadioTarget:
    channel, data_rate, address = [*link.split("/")[3:], "E7E7E7E7E7"][:3]
    return RadioTarget(int(channel), data_rate, bytes.fromhex(address.zfill(10)))


def parse_link(link: str) -> Address:
    scheme, _, rest = link.strip().partition("://")
    scheme = scheme.lower()
    if scheme not in _SCHEMES:
        examples = ", ".join(example for *_, example in _SCHEMES.values())
        raise ValueError(f"{link!r} is no link; write one like {examples}")
    firmware, pattern, example = _SCHEMES[scheme]
    rest = rest.upper() if scheme == "radio" else rest
    found = re.fullmatch(pattern, rest)
    highest = {"radio": 125, "serial": 10**8}.get(scheme, 65_535)
    if not found or not (scheme not in ("radio", "usb")) <= int(found["number"]) <= highest:
        raise ValueError(f"{link!r} is malformed; write it like {example}")
    return Address(scheme, firmware, found["place"], int(found["number"]), f"{scheme}://{rest}")
