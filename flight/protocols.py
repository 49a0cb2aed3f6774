"""The parts that the loop is made of. It never asks which implementation it has."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from flight.records import Array, Bits, Mask, Rows, Situation, Tick


class Clock(Protocol):
    real_time: bool  # whether time passes while the loop computes

    def wait_until(self, t: float) -> float:
        """Return the time, which is `t` or later. Time 0 is the first call."""


class Tracker(Protocol):
    def poses(self, now: float) -> Rows:
        """The newest POSE of each body, at once."""


class Link(Protocol):
    """The connection to every vehicle. No method blocks."""

    def telemetry(self, now: float) -> Rows: ...

    def arm(self, wanted: Mask) -> None:
        """Which vehicles are to be armed, from the next `send` on. Telemetry tells which are."""

    def send(self, now: float, setpoints: Rows, poses: Rows) -> None:
        """`poses` has a row for each vehicle, `seen` if it is new and fit for onboard use."""


class Estimator(Protocol):
    movers: Rows  # a MOVER for each tracked obstacle, as of the last update
    fleet: Rows  # with what has been learned so far; each update changes it in place

    def update(self, now: float, poses: Rows, telemetry: Rows) -> Rows:
        """An ESTIMATE for each vehicle."""

    def commanded(self, now: float, setpoints: Rows) -> None:
        """Note the setpoints that were sent."""

    def diagnose(self, index: int, names: Sequence[str]) -> str:
        """Why that vehicle's accelerometer and tracked body disagree, and what to mend."""


class Behaviour(Protocol):
    """A planner or controller. It sees estimates only, and safety has the last word."""

    def command(self, situation: Situation) -> Array | None:
        """The acceleration wanted of each vehicle, and then of each rover if it drives them.

        The loop makes up for disturbance, drag and the load's weight. Rows that are not
        `active` are ignored. None means that there is no answer yet, which counts as an overrun.
        """

    def done(self) -> Mask:
        """Which vehicles have finished, as of the last command."""


class Executor(Protocol):
    """Carries out orders. The loop calls the first three methods in each tick, in this order."""

    intents: Rows  # an INTENT for each vehicle
    faults: Bits  # of its behaviours
    launched: bool  # whether any vehicle has been sent up yet
    over: bool

    def direct(self, tick: Tick, faults: Bits) -> None:
        """Take new orders, and arm and launch the vehicles that are fit to."""

    def behave(self, tick: Tick) -> None:
        """Set `requested` for each vehicle that is flying."""

    def review(self, tick: Tick) -> None:
        """Find which orders are done or have failed."""

    def fail(self, reason: str) -> None: ...


class Observer(Protocol):
    def observe(self, tick: Tick) -> None:
        """Called after the setpoints are sent. Must not block."""


class Delivery(NamedTuple):
    sender: int
    payload: bytes
    behind: float = 0.0  # s by which the sender's mission time trails the receiver's


class Uplink(Protocol):
    """The way to agents in other processes. No method blocks."""

    flown: Mask  # the vehicles whose agents are in this one

    def send(self, vehicle: int, payload: bytes) -> None: ...

    def collect(self) -> list[Delivery]:
        """The newest from each vehicle since the last call."""
