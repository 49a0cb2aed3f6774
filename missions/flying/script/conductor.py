"""The loop's side of a script's flight: it takes orders, and steps the flight."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

from flight.records import Phase, Response, Tick, are_flying
from flight.sequence import ScriptedSequence
from missions.files.mission import Mission, Sensing
from missions.flying.launch import Options, prepared
from missions.flying.runner import ScriptParts
from missions.flying.scoring import Summary
from missions.flying.script.director import Director, Leg
from missions.flying.script.orders import Land, Order, Perform, Snapshot, TakeOff
from missions.flying.script.performers import Line, build_task

Stage = Callable[[Perform, Sensing, np.random.SeedSequence], Leg]

TASK_STREAMS = 2  # the seed's first two children are the world's and a mission's planner's


def _stage_here(order: Perform, sensing: Sensing, seed: np.random.SeedSequence) -> Leg:
    return Leg(order, build_task(order.mission, sensing, seed).ask)


class Conductor:
    """`give` and `end` may be called from another thread than `step`."""

    def __init__(
        self,
        name: str,
        mission: Mission,
        options: Options,
        controllers: Connection,
        stage: Stage = _stage_here,
    ) -> None:
        self._name, self._mission, self._options, self._stage = name, mission, options, stage
        everyone = [*mission.names, *(rover.name for rover in mission.rovers)]
        self._sequence = ScriptedSequence(everyone, len(mission.vehicles))
        self._director = Director(mission, options.on_wall_clock, self._sequence.balancing)
        self._controllers = Line(controllers)
        self._seeds = np.random.SeedSequence(options.seed or 0, spawn_key=(TASK_STREAMS,))
        self._given: deque[Leg] = deque()
        self._taken, self._ending = 0, False
        self._downed = np.zeros(len(mission.vehicles), bool)
        self._troubles: tuple[str, ...] = ()
        self._failure_told = False
        self.summary: Summary = {}

    @contextmanager
    def prepared(self) -> Iterator[None]:
        director = self._director
        parts = ScriptParts(self._name, director, director.notes, self._sequence)
        with prepared(self._name, self._mission, self._options, parts) as ready:
            self._flight, self._observers = ready
            self.operator = self._flight.operator
            director.fit(self._mission.fleet(self._flight.sensing))
            yield

    def start(self, log: Path | None) -> Snapshot:
        self._ticks = self._flight.ticks(log, self._observers)
        return self.step()

    def give(self, order: Order) -> None:
        """A task is trained and planned first, which may take long or end in a Refusal."""
        leg = Leg(order)
        if isinstance(order, Perform) and order.controller is not None:
            leg.ask = partial(self._controllers.ask, order.controller)
        elif isinstance(order, Perform):
            sensing = self._flight.sensing
            delays = tuple(sensing.link_delays[row] for row in order.rows)
            own = sensing.model_copy(update={"link_delays": delays})
            leg = self._stage(order, own, self._seeds.spawn(1)[0])
        self._given.append(leg)

    def end(self, failure: str) -> None:
        """Land everything. The flight has failed if there is a `failure`."""
        self._sequence.fail(failure)
        self._ending = True

    def step(self) -> Snapshot:
        sequence = self._sequence
        while self._given and not self._ending:
            leg = self._given.popleft()
            sequence.launched[leg.order.rows] |= isinstance(leg.order, TakeOff)
            sequence.recalled[leg.order.rows] |= isinstance(leg.order, Land)
            self._director.give(leg)
            self._taken += 1
        sequence.ended = self._ending
        try:
            self.snapshot = self._snapshot(next(self._ticks))
        except StopIteration as end:
            self.summary = self.summary or end.value
            self.snapshot = self.snapshot._replace(over=True)
        return self.snapshot

    def _snapshot(self, tick: Tick) -> Snapshot:
        self._find_troubles(tick)
        phases = tick.decisions["phase"]
        aloft = are_flying(phases)
        busy = np.where(self._sequence.recalled | self._downed, aloft, self._director.busy)
        records = (tick.estimates.tobytes(), tick.movers.tobytes(), phases.tobytes())
        return Snapshot(tick.t, *records, busy, self._downed, self._taken, self._troubles, False)

    def _find_troubles(self, tick: Tick) -> None:
        sequence, decisions, found = self._sequence, tick.decisions, []
        while self._director.timeouts:
            found.append(self._director.timeouts.pop(0))
        if sequence.failure and not self._failure_told:
            self._failure_told = True
            found.append(sequence.failure)
        landed = sequence.recalled & (decisions["phase"] == Phase.GROUND.value)
        downed = sequence.launched & ~landed & (decisions["response"] >= Response.LAND.value)
        if (rows := np.flatnonzero(downed & ~self._downed)).size:
            self._downed = self._downed | downed
            self._director.give(Leg(Land("", rows)))
            found.append(sequence.describe(rows[0], decisions["faults"][rows[0]]))
        self._troubles += tuple(dict.fromkeys(found))
