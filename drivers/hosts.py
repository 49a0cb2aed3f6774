"""Host names, and which hosts may be reached with no TLS."""

import socket
from ipaddress import ip_address


def is_loopback(host: str) -> bool:
    """Of names only localhost counts, since another may resolve to anything by the time of use."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def resolve(server: str, usual_port: int) -> tuple[str, int]:
    """The IPv4 address and the port of HOST or HOST:PORT."""
    host, _, port = server.partition(":")
    try:
        return socket.gethostbyname(host), int(port or usual_port)
    except (OSError, UnicodeError):
        raise ConnectionError(f"no computer is known by the name {host}") from None
