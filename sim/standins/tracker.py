"""What the trackers' stand-ins share: a frame's bodies and markers, and serving over TCP."""

import socket
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np

from flight.records import Array, Rows

BACKLOG = 2**20  # bytes that a client may leave unread, or send unfinished


class TrackerStandIn(ABC):
    """`names` are those of a frame's rows. The `single` ones are unlabelled markers."""

    port: int  # as a lab file gives it

    def __init__(self, names: Sequence[str], rate: float, single: Collection[str]) -> None:
        self.names, self.rate = [name for name in names if name not in single], rate
        self.reflections: Array = np.zeros((0, 3))
        self._rigid = np.array([name not in single for name in names], bool)

    def publish(self, frame: Rows, now: float) -> None:
        markers = np.vstack([frame["position"][frame["seen"] & ~self._rigid], self.reflections])
        markers = markers[np.argsort(markers[:, 0])]  # their order must not give them away
        self.send_frame(frame[self._rigid], markers, float(frame["stamp"][0]), now)

    @abstractmethod
    def send_frame(self, bodies: Rows, markers: Array, captured: float, now: float) -> None: ...

    @abstractmethod
    def update(self) -> None:
        """Read requests and write what is waiting."""

    @abstractmethod
    def close(self) -> None: ...


class Client:
    def __init__(self, connection: socket.socket, greeting: bytes) -> None:
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.connection, self.unsent, self.received = connection, greeting, b""
        self.wants: set[str] = set()


class TcpTrackerStandIn(TrackerStandIn):
    def __init__(
        self, names: Sequence[str], rate: float, single: Collection[str] = (), port: int = 0
    ) -> None:
        super().__init__(names, rate, single)
        self._listener = socket.create_server(("127.0.0.1", port))
        self._listener.setblocking(False)
        self.port = self._listener.getsockname()[1]
        self.clients: list[Client] = []

    @abstractmethod
    def greeting(self) -> bytes: ...

    @abstractmethod
    def take_request(self, client: Client) -> int:
        """Answer the first that it has received. Returns its length, or 0 if it is not whole."""

    def update(self) -> None:
        with suppress(OSError):
            self.clients.append(Client(self._listener.accept()[0], self.greeting()))
        for client in list(self.clients):
            if not self._exchange(client):
                client.connection.close()
                self.clients.remove(client)

    def _exchange(self, client: Client) -> bool:
        """False once the client has gone."""
        try:
            with suppress(BlockingIOError):
                if not (data := client.connection.recv(65_536)):
                    return False
                client.received += data
            while len(client.unsent) < BACKLOG and (length := self.take_request(client)):
                client.received = client.received[length:]
            with suppress(BlockingIOError):
                if client.unsent:
                    client.unsent = client.unsent[client.connection.send(client.unsent) :]
        except OSError:
            return False
        return len(client.unsent) + len(client.received) < BACKLOG

    def close(self) -> None:
        for client in self.clients:
            client.connection.close()
        self._listener.close()
