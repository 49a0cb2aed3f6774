"""Which of a cluster's addresses may be used. Dask runs whatever its peers send it."""

from urllib.parse import urlsplit

from drivers.hosts import is_loopback
from flight.errors import Refusal


def scheduler_address(given: str) -> str:
    """In full. Nothing is looked up or contacted."""
    try:
        parts = urlsplit(given.strip() if "://" in given else f"tcp://{given.strip()}")
        plain = not (parts.path.strip("/") or parts.query or parts.fragment or "@" in parts.netloc)
        if plain and parts.scheme in ("tcp", "tls") and parts.hostname and parts.port:
            return f"{parts.scheme}://{parts.netloc}"
    except ValueError:
        pass
    raise Refusal(f"--scheduler {given}: write tls://HOST:PORT, or tcp://127.0.0.1:PORT")


def exposure(address: str) -> str | None:
    """Why it needs --insecure."""
    parts = urlsplit(address)
    if parts.scheme == "tls" or is_loopback(parts.hostname or ""):
        return None
    return (
        "leaving loopback needs mutual TLS, since Dask runs the code of whoever connects; "
        "use tls:// addresses, or --insecure on a network that you trust"
    )
