"""The loop's end of the live view. The server is another process, so it cannot hold the tick."""

import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from drivers.process import Child, Message
from flight.errors import Refusal, require_extra
from flight.records import Tick
from flight.safety.operator import Operator
from missions.common.console import warn
from missions.results.view.feed import FRAME_TIME, KEY_SIZE, Feed
from missions.results.view.layout import ViewLayout

if TYPE_CHECKING:
    from missions.files.mission import Mission

START_TIME = 60.0  # s for the server to come up
OPEN_TIME = 30.0  # s that someone at a terminal gets to open the page
PATHS_A_FRAME = 4


def require_viser() -> None:
    require_extra("view", "the view", "viser")


class LiveView:
    """An observer. It sends datagrams, which are dropped if the server falls behind."""

    def __init__(self, mission: "Mission", operator: Operator) -> None:
        self.url = ""
        self.opened = threading.Event()  # by a browser
        self._operator, self._feed = operator, Feed(mission.names)
        self._failure = ""
        self._due = 0.0
        self._unsent: Tick | None = None
        self._news: dict[bytes, bytes] = {}
        self._to_repeat: deque[bytes] = deque()
        config = {"layout": ViewLayout.of(mission).model_dump_json()}
        self.child = Child("missions.results.view.child", config, self._hear)

    def observe(self, tick: Tick) -> None:
        self._feed.note(tick.events, tick.notes)
        self._unsent = tick
        if (now := time.monotonic()) >= self._due:
            self._due = max(self._due + FRAME_TIME, now)
            self._send(tick)

    def wait_for_server(self) -> None:
        deadline = time.monotonic() + START_TIME
        while not self.url:
            if self.child.ended or time.monotonic() > deadline:
                raise Refusal(f"the view did not start: {self._failure or 'its server is silent'}")
            time.sleep(0.02)

    def close(self) -> None:
        if self.url and self.child.ended:
            cause = self._failure or "its server was ended"
            warn(f"the view stopped early: {cause}")
        if self._unsent:
            self._send(self._unsent)
        self.child.dismiss()
        self.child.wait(2.0)
        self.child.kill()

    def _send(self, tick: Tick) -> None:
        self._unsent = None
        news = self._feed.news(tick.t, PATHS_A_FRAME)
        self._news |= {message[:KEY_SIZE]: message for message in news}
        if self._news and not news:  # each is repeated in turn, in case it was dropped
            self._to_repeat = self._to_repeat or deque(self._news)
            news = [self._news[self._to_repeat.popleft()]]
        for message in self._feed.frame(tick.t, tick.estimates, tick.decisions, tick.movers) + news:
            self.child.send(message)

    def _hear(self, message: Message) -> None:
        match message:
            case {"order": "land"}:
                self._operator.land()
            case {"order": "stop"}:
                self._operator.stop_motors()
            case {"opened": True}:
                self.opened.set()
            case {"url": url}:
                self.url = url
            case {"failure": failure}:
                self._failure = failure


@contextmanager
def live_view(mission: "Mission", operator: Operator) -> Iterator[LiveView]:
    """Serve the view and print its address. At a terminal, wait a while for it to be opened."""
    require_viser()
    view = LiveView(mission, operator)
    try:
        view.wait_for_server()
        print(f"Live view: {view.url}", file=sys.stderr, flush=True)
        if sys.stderr.isatty():
            print(f"Waiting up to {OPEN_TIME:g} s for you to open it.", file=sys.stderr)
            deadline = time.monotonic() + OPEN_TIME
            while time.monotonic() < deadline and not (operator.faults or view.opened.wait(0.1)):
                pass
        yield view
    finally:
        view.close()
