"""A VRPN server of trackers, over TCP only. A hidden body is not reported."""

import struct

from flight.records import Array, Rows
from sim.standins.tracker import Client, TcpTrackerStandIn

COOKIE = b"vrpn: ver. 07.35  0".ljust(24, b"\0")
NAMES_A_SENDER, NAMES_A_KIND = -1, -2
KINDS = ("VRPN_Connection_Got_First_Connection", "vrpn_Tracker Velocity", "vrpn_Tracker Pos_Quat")
POSE = 2


def _message(kind: int, sender: int, body: bytes, t: float = 0.0) -> bytes:
    seconds, microseconds = divmod(round(1e6 * t), 10**6)
    head = struct.pack(">IIIii4x", 24 + len(body), seconds, microseconds, sender, kind)
    return head + body + bytes(-len(body) % 8)


def _naming(kind: int, names: tuple[str, ...]) -> bytes:
    texts = [name.encode() + b"\0" for name in names]
    return b"".join(
        _message(kind, number, struct.pack(">I", len(text)) + text)
        for number, text in enumerate(texts)
    )


class VrpnStandIn(TcpTrackerStandIn):
    def greeting(self) -> bytes:
        return COOKIE

    def take_request(self, client: Client) -> int:
        """After its cookie, a client only names what it knows."""
        if not client.wants and len(client.received) >= len(COOKIE):
            client.wants = {"poses"}
            client.unsent += _naming(NAMES_A_SENDER, ("VRPN Control", *self.names))
            client.unsent += _naming(NAMES_A_KIND, KINDS)
        return len(client.received) if client.wants else 0

    def send_frame(self, bodies: Rows, markers: Array, captured: float, now: float) -> None:
        reports = b"".join(
            _message(POSE, sender, struct.pack(">8x7d", *pose["position"], *pose["attitude"]), now)
            for sender, pose in enumerate(bodies, 1)
            if pose["seen"]
        )
        for client in self.clients:
            if client.wants:
                client.unsent += reports
