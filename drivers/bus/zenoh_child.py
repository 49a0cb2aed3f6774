"""The child process that holds the Zenoh session, and passes messages on at a bounded rate.

Down comes a lane's number and a message. Up goes the time of arrival and a message.
"""

import json
import os
import re
import struct
import threading
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from drivers.process import LARGEST, Parent

if TYPE_CHECKING:
    import zenoh

# Each lane has a queue of its own, so that no number of plans can crowd out a Stop.
KEYS = ("volary/status", "volary/team")
ARRIVAL = struct.Struct("<d")
QUEUED = 128  # messages in a lane, beyond which the oldest is lost
WINDOW = 0.02  # s, in which a lane passes on no more than these:
MOST_MESSAGES = 40
MOST_BYTES = 60_000


def _pass_up(samples: Iterable["zenoh.Sample"], parent: Parent) -> None:
    began, messages, size = 0.0, 0, 0
    for sample in samples:
        arrival = time.perf_counter()
        if arrival - began > WINDOW:
            began, messages, size = arrival, 0, 0
        fits = len(sample.payload) <= LARGEST - ARRIVAL.size
        data = sample.payload.to_bytes() if fits else b""  # which is counted as malformed
        parent.send(ARRIVAL.pack(arrival) + data)
        messages, size = messages + 1, size + len(data)
        if messages >= MOST_MESSAGES or size >= MOST_BYTES:
            time.sleep(max(began + WINDOW - arrival, 0.0))


def _pass_down(parent: Parent, publishers: Sequence["zenoh.Publisher"]) -> None:
    import zenoh

    while True:
        with suppress(OSError, zenoh.ZError):
            data = parent.socket.recv(LARGEST)
            publishers[data[0]].put(data[1:])


def _serve(parent: Parent) -> None:
    import zenoh

    with zenoh.open(zenoh.Config.from_json5(json.dumps(parent.config))) as session:
        publishers = [
            session.declare_publisher(
                key,
                congestion_control=zenoh.CongestionControl.DROP,
                priority=priority,
                express=True,
                allowed_destination=zenoh.Locality.REMOTE,
            )
            for key, priority in zip(
                KEYS, (zenoh.Priority.REAL_TIME, zenoh.Priority.DATA), strict=True
            )
        ]
        for key in KEYS:
            samples = session.declare_subscriber(key, zenoh.handlers.RingChannel(QUEUED))
            threading.Thread(target=_pass_up, args=(samples, parent), daemon=True).start()
        threading.Thread(target=_pass_down, args=(parent, publishers), daemon=True).start()
        parent.tell(opened=True)
        parent.gone.wait()
        os._exit(0)  # closing would wait for a link that is cut


def main() -> None:
    parent = Parent()
    try:
        _serve(parent)
    except Exception as error:
        # Zenoh's errors end with places in its own source.
        parent.tell(error=re.sub(r" at \S+\.rs:\d+\.?", "", str(error)) or type(error).__name__)
    os._exit(1)


if __name__ == "__main__":
    main()
