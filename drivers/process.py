"""Child processes, for whatever can block, deadlock or hold Python's lock: drivers above all.

Newest-value data goes in datagrams between two connected loopback sockets, which never block.
Rare messages go up as JSON lines. What must not be lost goes over a private `connection`.
A child whose standard input closes winds up and exits.
Stamps are `time.perf_counter()`, one clock for all the processes of a machine.
"""

import json
import math
import os
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

Message = dict[str, Any]

LARGEST = 65_000  # bytes in a datagram


def _loopback_socket() -> socket.socket:
    own = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    own.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4 * LARGEST)
    own.bind(("127.0.0.1", 0))
    return own


class Child:
    """The parent's end. `on_message` is called from another thread."""

    def __init__(
        self,
        module: str,
        config: Message,
        on_message: Callable[[Message], None],
        connection: Connection | None = None,
        foreground: bool = False,
    ) -> None:
        """It is handed the `connection`. In the `foreground` it shares the terminal."""
        handed = [connection.fileno()] if connection else []
        self._socket = _loopback_socket()
        self._socket.setblocking(False)
        self._on_message, self._connected = on_message, False
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", module],  # -P: a user's own files shadow nothing
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if foreground else subprocess.DEVNULL,
            # Ctrl-C is for the loop, which needs its drivers to land. A new session would keep it
            # off too, but Linux schedules sessions apart, and has starved one for seconds.
            process_group=None if foreground else 0,
            pass_fds=handed,
            env={"OPENBLAS_NUM_THREADS": "1"} | dict(os.environ),  # idle ones would spin
        )
        if connection:
            connection.close()
        assert self.process.stdin
        with suppress(OSError):
            greeting = {"port": self._socket.getsockname()[1], "config": config, "handed": handed}
            self.process.stdin.write(json.dumps(greeting).encode() + b"\n")
            self.process.stdin.flush()
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    @property
    def ended(self) -> bool:
        """Whether it has exited, and all that it said has been passed on."""
        return not self._listener.is_alive()

    def send(self, data: bytes) -> None:
        with suppress(OSError):
            self._socket.send(data)

    def drain(self, most: float = math.inf) -> list[bytes]:
        datagrams: list[bytes] = []
        with suppress(OSError):
            while self._connected and len(datagrams) < most:
                datagrams.append(self._socket.recv(LARGEST))
        return datagrams

    def dismiss(self) -> None:
        assert self.process.stdin
        with suppress(OSError):
            self.process.stdin.close()

    def wait(self, seconds: float | None) -> None:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(seconds)
        self._socket.close()

    def kill(self) -> None:
        self.process.kill()
        self.dismiss()
        self.wait(2.0)

    def _listen(self) -> None:
        assert self.process.stdout
        with self.process.stdout as lines:
            for line in lines:
                with suppress(ValueError, OSError):
                    message = json.loads(line)
                    if "port" in message:
                        self._socket.connect(("127.0.0.1", message["port"]))
                        self._connected = True
                    else:
                        self._on_message(message)


class Parent:
    """The child's end."""

    def __init__(self) -> None:
        if hasattr(signal, "SIGHUP"):  # a closed terminal must not end a driver in flight
            signal.signal(signal.SIGHUP, signal.SIG_IGN)
        # Libraries print, so messages keep the real standard output to themselves.
        self._lines = os.fdopen(os.dup(1), "w", buffering=1)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        self._lock = threading.Lock()
        greeting = json.loads(sys.stdin.readline())
        self.config: Message = greeting["config"]
        self._handed: list[int] = greeting["handed"]
        self.socket = _loopback_socket()
        self.socket.connect(("127.0.0.1", greeting["port"]))
        self.tell(port=self.socket.getsockname()[1])
        self.gone = threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def connection(self) -> Connection:
        return Connection(self._handed[0])

    def tell(self, **message: Any) -> None:
        with self._lock, suppress(OSError):
            self._lines.write(json.dumps(message) + "\n")

    def send(self, data: bytes) -> None:
        with suppress(OSError):
            self.socket.send(data)

    def _watch(self) -> None:
        while os.read(0, 1):  # not through sys.stdin, whose lock would be held at exit
            pass
        self.gone.set()
