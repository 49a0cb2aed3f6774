"""Works what lets go of a load: once for each change, and again until the vehicle confirms."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

REPEAT, SLOW_REPEAT = 0.1, 0.5  # s
OVERDUE = 3.0  # s without a confirmation, after which that is said and repeats are slow
LINK_SILENT = 0.45  # s since the last answered ping left; a packet could then wait in a queue


class ReleaseActuator(ABC):
    """It sends only from `hold`, so a vehicle that the loop no longer flies is left as it is."""

    def __init__(self, note: Callable[[str], None]) -> None:
        self._note = note
        self.is_open: bool | None = None  # as last wanted; None until it is first worked
        self.confirmed = True
        self.changed_at = self.sent_at = -math.inf
        self._overdue = False

    @abstractmethod
    def send(self, acknowledged_at: float) -> None:
        """Ask for `is_open`, without waiting."""

    def on_change(self) -> None:  # noqa: B027
        """Called before the first `send` of each change."""

    def hold(self, is_open: bool, in_use: bool, now: float, acknowledged_at: float) -> None:
        """For each command that is obeyed. It is first closed once the vehicle is `in_use`.

        An earlier flight may have left it open, and PX4 would open it again on arming.
        """
        if is_open != self.is_open and (is_open or in_use or self.is_open):
            self.is_open, self.changed_at, self.sent_at = is_open, now, -math.inf
            self.on_change()
            self.confirmed = self._overdue = False
        if self.confirmed:
            return
        if now - self.changed_at > OVERDUE and not self._overdue:
            self._overdue = True
            self._note(f"its release has not confirmed that it {'opens' if is_open else 'closes'}")
        due = now - self.sent_at >= (SLOW_REPEAT if self._overdue else REPEAT)
        if due and now - acknowledged_at < LINK_SILENT:
            self.sent_at = now
            self.send(acknowledged_at)
