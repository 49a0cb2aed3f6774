"""Serves the bar with Land and Stop, which is in controls.html.

It has a socket of its own, so that an order never queues behind the scene, and works without it.
"""

import asyncio
import json
import time
from collections.abc import Callable
from contextlib import suppress

from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed

ORDERS = ("land", "stop")
BEAT = 0.1  # s between messages to the page, which takes their absence for a lost link
STUCK = 1.0  # s without news from the thread that draws


class Controls:
    def __init__(self, tell: Callable[..., None]) -> None:
        self._tell = tell
        self._ordered: set[str] = set()
        self.say("Starting", "calm")

    def say(self, text: str, level: str, last: bool = False) -> None:
        """`level` is calm, warning or alarm. The `last` words stay on the page."""
        self._said: dict[str, object] = {"text": text, "level": level, "last": last}
        self._said_at = time.monotonic()

    async def serve(self, connection: ServerConnection) -> None:
        self._tell(opened=True)
        beating = asyncio.create_task(self._beat(connection))
        try:
            with suppress(ConnectionClosed):
                async for order in connection:
                    if order in ORDERS:
                        self._tell(order=order)
                        self._ordered.add(str(order))
        finally:
            beating.cancel()

    async def _beat(self, connection: ServerConnection) -> None:
        with suppress(ConnectionClosed):
            while True:
                said = self._said
                if time.monotonic() - self._said_at > STUCK:
                    said = {"text": "The view has fallen behind. This is old.", "level": "alarm"}
                stamped = {**said, "ordered": sorted(self._ordered), "sent": 1e3 * time.monotonic()}
                await connection.send(json.dumps(stamped))
                await asyncio.sleep(BEAT)
