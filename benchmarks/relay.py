"""A TCP relay on loopback, which stands for a network cable that can be pulled."""

import selectors
import socket
import threading
from contextlib import ExitStack, suppress


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [probe.getsockname()[1] for probe in probes]


class Relay:
    """While it is `cut`, no byte passes and no connection is closed, so neither end is told."""

    def __init__(self, target: int) -> None:
        self._target, self._listener = target, socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        self.cut = False
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _serve(self) -> None:
        with selectors.DefaultSelector() as selector:
            selector.register(self._listener, selectors.EVENT_READ)
            while not self._closing.wait(0.02 * self.cut):
                for key, _ in selector.select(0.02) if not self.cut else ():
                    if key.fileobj is self._listener:
                        self._accept(selector)
                    elif key.fd in selector.get_map():
                        self._pass_on(selector, *key.data)
            for key in list(selector.get_map().values()):
                key.fileobj.close()

    def _accept(self, selector: selectors.BaseSelector) -> None:
        near = self._listener.accept()[0]
        try:
            far = socket.create_connection(("127.0.0.1", self._target))
        except OSError:
            near.close()
            return
        for source, sink in ((near, far), (far, near)):
            source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            selector.register(source, selectors.EVENT_READ, (source, sink))

    def _pass_on(
        self, selector: selectors.BaseSelector, source: socket.socket, sink: socket.socket
    ) -> None:
        if source.fileno() < 0:  # closed with its other end, in this very round
            return
        with suppress(OSError):
            if data := source.recv(65_536):
                sink.sendall(data)
                return
        for end in (source, sink):
            selector.unregister(end)
            end.close()
