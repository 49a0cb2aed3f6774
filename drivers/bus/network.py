"""Where an agent listens and connects, and the Zenoh configuration that allows that alone."""

import re
import ssl
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from drivers.hosts import is_loopback
from drivers.process import LARGEST
from flight.errors import Refusal

AUTHORITY, CERTIFICATE, KEY = "ca.pem", "cert.pem", "key.pem"
RETRY = 250  # ms between attempts to connect
LEASE = 2000  # ms of silence after which Zenoh drops a link, and so tries it again

_ENDPOINT = re.compile(r"(?:\[(?P<six>[0-9a-f:]+)\]|(?P<host>[a-z0-9][a-z0-9.-]*)):([0-9]{1,5})")


@dataclass(frozen=True)
class Network:
    """Endpoints are HOST:PORT. Building one opens no socket and looks no name up."""

    listen: Sequence[str] = ()
    connect: Sequence[str] = ()
    tls: Path | None = None  # a folder with the three files above
    insecure: bool = False

    def __post_init__(self) -> None:
        if not (self.listen or self.connect):
            raise Refusal("an agent needs --listen or --connect, since nothing is discovered")
        if self.tls and self.insecure:
            raise Refusal("--insecure is for a bus with no TLS, so it cannot stand beside --tls")
        for flag, endpoints in (("--listen", self.listen), ("--connect", self.connect)):
            for endpoint in endpoints:
                if not (is_loopback(_host(flag, endpoint)) or self.tls or self.insecure):
                    raise Refusal(
                        f"{flag} {endpoint}: is not a loopback address, and whoever reaches the "
                        "bus can stop the motors; give --tls, or --insecure on a network of "
                        "your own"
                    )
        if both := set(self.listen) & set(self.connect):
            raise Refusal(f"--connect {min(both)}: that is where this agent listens")
        if self.tls:
            _check_files(self.tls)

    def zenoh_config(self) -> dict[str, Any]:
        scheme = "tls" if self.tls else "tcp"
        link: dict[str, Any] = {
            "protocols": [scheme],
            "rx": {"max_message_size": 2 * LARGEST},
            "tx": {"lease": LEASE},
        }
        if self.tls:
            certificate, key = str(self.tls / CERTIFICATE), str(self.tls / KEY)
            link["tls"] = {
                "root_ca_certificate": str(self.tls / AUTHORITY),
                "enable_mtls": True,
                "verify_name_on_connect": True,
                "listen_certificate": certificate,
                "listen_private_key": key,
                "connect_certificate": certificate,
                "connect_private_key": key,
            }
        return {
            "mode": "peer",
            # An empty list must be stated: Zenoh's default is every interface.
            "listen": {
                "endpoints": [f"{scheme}/{each}" for each in self.listen],
                "exit_on_failure": True,
                "timeout_ms": 0,
            },
            "connect": {
                "endpoints": [f"{scheme}/{each}" for each in self.connect],
                "exit_on_failure": False,
                "timeout_ms": -1,
                "retry": {"period_init_ms": RETRY, "period_max_ms": RETRY},
            },
            "scouting": {"multicast": {"enabled": False}, "gossip": {"enabled": False}, "delay": 0},
            "adminspace": {"enabled": False},
            "transport": {
                "link": link,
                "unicast": {"open_timeout": LEASE, "accept_timeout": LEASE},
                "shared_memory": {"enabled": False},
            },
        }


def _host(flag: str, endpoint: str) -> str:
    found = _ENDPOINT.fullmatch(endpoint.lower())
    if not found or not 1 <= int(found[3]) <= 65_535:
        raise Refusal(f"{flag} {endpoint}: write HOST:PORT, such as 127.0.0.1:7447")
    return found["six"] or found["host"]


def _check_files(folder: Path) -> None:
    """Zenoh would try a bad file again and again, and say nothing."""

    def encrypted() -> NoReturn:
        raise Refusal(f"{folder / KEY}: has a password, and Zenoh cannot ask for one")

    for name in (AUTHORITY, CERTIFICATE, KEY):
        try:
            (folder / name).open("rb").close()
        except OSError as error:
            needs = f"--tls takes a folder with {AUTHORITY}, {CERTIFICATE} and {KEY}"
            raise Refusal(f"{folder / name}: {error.strerror}; {needs}") from error
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        context.load_verify_locations(folder / AUTHORITY)
    except ssl.SSLError as error:
        raise Refusal(f"{folder / AUTHORITY}: holds no certificate in PEM form") from error
    try:
        context.load_cert_chain(folder / CERTIFICATE, folder / KEY, encrypted)
    except ssl.SSLError as error:
        cause = f"{CERTIFICATE} and {KEY} are not a certificate and its own key, in PEM form"
        raise Refusal(f"{folder}: {cause}") from error
