"""What a behaviour has to tell, besides its commands. The loop collects it after each tick."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flight.records import Event, Note, Rows

PATH = "path"  # the name of a note whose values are x, y, z, x, y, z and so on


class Notes:
    """No method blocks. What is noted before the task begins is logged at its start."""

    def __init__(self) -> None:
        self._events: deque[tuple[str, str | None, str]] = deque()
        self._notes: deque[tuple[str, str, tuple[float, ...]]] = deque()
        self.figures: dict[str, Any] = {}  # plain JSON values for the summary
        self.given_up: dict[int, str] = {}
        self.headings: dict[int, tuple[float, float]] = {}
        self.carrying: Rows | None = None  # a CARRYING for each vehicle

    def event(self, kind: str, subject: str | None = None, detail: str = "") -> None:
        """For the summary and the report's table, so for what is rare."""
        self._events.append((kind, subject, detail))

    def path(self, subject: str, points: ArrayLike) -> None:
        """A vehicle's planned path, a row for each point, whenever it changes."""
        self._notes.append((PATH, subject, tuple(np.ravel(points).round(3).tolist())))

    def series(self, name: str, subject: str, value: float) -> None:
        """One sample for the report's plot titled `name`. Ten a second are plenty."""
        self._notes.append((name, subject, (float(value),)))

    def turn(self, index: int, yaw: float, rate: float = 0.0) -> None:
        """That vehicle is to face this way. The task is not done until it does."""
        self.headings[index] = (yaw, rate)

    def give_up(self, index: int, reason: str) -> None:
        """That vehicle lands, and the mission fails for this reason."""
        self.given_up = {index: reason} | self.given_up

    def take(self, now: float) -> tuple[list[Event], list[Note]]:
        events, notes = self._events, self._notes
        return (
            [Event(now, *events.popleft()) for _ in range(len(events))],
            [Note(now, *notes.popleft()) for _ in range(len(notes))],
        )
