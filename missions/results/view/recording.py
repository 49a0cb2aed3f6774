"""A log as the view's messages, kept in a temporary file so that any moment is quick to reach."""

from array import array
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable
from typing import IO

import numpy as np

from flight.errors import Refusal
from flight.log.reader import LoggedTick
from flight.records import MOVER
from missions.results.flight_log import FlightLog
from missions.results.view.feed import FRAME_TIME, KEY_SIZE, Feed


class Playback:
    def __init__(self, log: FlightLog, spool: IO[bytes], progress: Callable[[float], None]) -> None:
        self._spool, self._feed = spool, Feed(log.mission.names)
        # For each key: the time, the place in the file and the size of each message.
        self._index = defaultdict[bytes, tuple[array, array, array]](
            lambda: (array("d"), array("Q"), array("I"))
        )
        tick, due = None, 0.0
        for tick in log.ticks():
            self._feed.note(tick.events, tick.notes)
            if tick.t >= due:
                due = tick.t + 0.9 * FRAME_TIME  # a little early, since ticks jitter
                self._keep(tick)
                progress(log.share_read)
        if tick is None:
            raise Refusal(f"{log.path}: it ends before the first tick, so there is nothing to play")
        self._keep(tick)
        self.duration = tick.t

    def at(self, t: float) -> list[bytes]:
        """The newest message of each key."""
        messages = []
        for times, places, sizes in self._index.values():
            if count := bisect_right(times, t):
                self._spool.seek(places[count - 1])
                messages.append(self._spool.read(sizes[count - 1]))
        return messages

    def _keep(self, tick: LoggedTick) -> None:
        estimates, movers = tick.rows["/estimates"], tick.rows.get("/movers", np.zeros(0, MOVER))
        frame = self._feed.frame(tick.t, estimates, tick.rows["/decisions"], movers)
        for message in frame + self._feed.news(tick.t, len(estimates)):
            times, places, sizes = self._index[message[:KEY_SIZE]]
            times.append(tick.t)
            places.append(self._spool.tell())
            sizes.append(self._spool.write(message))
