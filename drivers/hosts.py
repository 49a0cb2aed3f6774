"""Which hosts may be reached with no TLS."""

from ipaddress import ip_address


def is_loopback(host: str) -> bool:
    """Of names only localhost counts, since another may resolve to anything by the time of use."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
