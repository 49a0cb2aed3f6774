"""Puts the parts together and flies a mission."""

import math
from collections.abc import Generator, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from estimation.estimator import StateEstimator
from flight.log.writer import LogWriter
from flight.loop import Lab, Loop
from flight.notes import Notes
from flight.priority import real_time_priority
from flight.protocols import Behaviour, Observer
from flight.records import Tick
from flight.safety.operator import Operator
from flight.sequence import MissionSequence
from missions.mission import Mission, Sensing
from missions.outputs import create_file
from missions.scoring import Scorer, Summary
from missions.tasks.controller import ControllerTask
from missions.venues import Venue, simulated
from sim.faulty_behaviour import FaultyBehaviour
from sim.simulator import Simulator

REHEARSAL = 0.2  # s, all before arming


@dataclass(frozen=True)
class ScriptParts:
    """What takes the place of a mission's task when a script flies it."""

    name: str
    behaviour: Behaviour  # it never blocks
    notes: Notes
    sequence: MissionSequence


class Flight:
    """One flight, in the simulator unless a `venue` is given. Building it trains what it needs."""

    def __init__(
        self,
        mission: Mission,
        seed: int = 0,
        real_time: bool = False,
        behaviour: Behaviour | None = None,
        venue: Venue | None = None,
        script: ScriptParts | None = None,
    ) -> None:
        self._mission, self._seed, self._script = mission, seed, script
        world, planner = np.random.SeedSequence(seed).spawn(2)
        company = venue.company if venue else None
        self.operator, self._rehearsals = company.crew.operator if company else Operator(), 0
        self._injected = () if venue else mission.sim.faults
        self._filtered = venue is not None or mission.sim.safety_filter
        self.simulator: Simulator | None = None
        if venue is None:
            self.simulator = self._simulator(world, real_time)
            venue = simulated(mission, self.simulator)
        self._venue, self.world = venue, venue.world
        blocks = real_time and any(each.kind.startswith("behaviour_") for each in self._injected)
        foreign = behaviour is not None or isinstance(mission.task, ControllerTask)
        self._may_hang = foreign or blocks  # the built-in ones are compiled kernels
        context = mission.task_context(self._venue.sensing)
        context = replace(context, uplink=company.crew) if company else context
        self._notes = script.notes if script else context.notes
        behaviour = script.behaviour if script else behaviour
        self._behaviour = behaviour or mission.task.behaviour(
            context, np.random.default_rng(planner)
        )

    @property
    def sensing(self) -> Sensing:
        return self._venue.sensing

    def rehearse(self) -> None:
        """Run a few ticks on a spare simulator, so that no kernel compiles during the flight."""
        spare = self._simulator(np.random.SeedSequence(0), real_time=False)
        self._loop(Lab(spare, spare, spare, spare.rovers), self._behaviour, Operator(), []).run(
            REHEARSAL
        )
        spare.truth()
        self._rehearsals += 1  # each draws on the behaviour's randomness, so a replay must know

    def run(
        self, log: Path | None = None, observers: Sequence[Observer] = (), until: float = math.inf
    ) -> Summary:
        ticks = self.ticks(log, observers, until)
        while True:
            try:
                next(ticks)
            except StopIteration as end:
                summary: Summary = end.value
                return summary

    def ticks(
        self, log: Path | None = None, observers: Sequence[Observer] = (), until: float = math.inf
    ) -> Generator[Tick, None, Summary]:
        """As `run`, a tick at a time."""
        mission, venue, real_time = self._mission, self._venue, self._venue.lab.clock.real_time
        company = venue.company
        scorer = Scorer(mission, venue.world, company.flown if company else None)
        clock = self.simulator.time if self.simulator else lambda: 0.0  # a lab injects no fault
        behaviour = FaultyBehaviour(
            self._behaviour, self._injected, mission.names, clock, real_time
        )
        summary: Summary = {}
        with ExitStack() as stack:
            stack.callback(behaviour.release)
            writers = [self._log_writer(log)] if log else []
            for writer in writers:
                stack.callback(writer.close, summary)
            everyone = [*venue.observers, scorer, *writers, *observers]
            conductor = self._script or company
            sequence = conductor.sequence if conductor else None
            loop = self._loop(venue.lab, behaviour, self.operator, everyone, sequence)
            with real_time_priority() if real_time else nullcontext(False) as prioritised:
                yield from loop.ticks(until)
            summary |= scorer.summary(loop.sequence, self._seed)
            summary["task"] = dict(self._notes.figures)
            summary["real_time_priority"] = prioritised
            summary["judged_on"] = "truth" if venue.truth else "estimates"
            if company:
                summary["agent"] = company.summary()
            for writer in writers:
                writer.drain()
                dropped, error = writer.dropped_ticks, writer.error or None
                summary["log"] = {"dropped_ticks": dropped, "error": error}
        return summary

    def _log_writer(self, path: Path) -> LogWriter:
        venue = self._venue
        header = venue.header | {
            "mission": self._mission.model_dump_json(),
            "sensing": venue.sensing.model_dump_json(),
            "seed": str(self._seed),
            "rehearsals": str(self._rehearsals),
        }
        if self._script:
            header["script"] = self._script.name
        real_time = venue.lab.clock.real_time
        return LogWriter(create_file(path), header, real_time, venue.truth, venue.true_movers)

    def _simulator(self, seed: np.random.SeedSequence, real_time: bool) -> Simulator:
        mission = self._mission
        return Simulator(
            mission.vehicles, mission.room(), mission.sim, seed, real_time, mission.rovers
        )

    def _loop(
        self,
        lab: Lab,
        behaviour: Behaviour,
        operator: Operator,
        observers: list[Observer],
        sequence: MissionSequence | None = None,
    ) -> Loop:
        sensing = self._venue.sensing
        plan = self._mission.plan(sensing, self._filtered)
        estimator = StateEstimator(plan.fleet, sensing.tuning(), movers=len(plan.room.tracked))
        return Loop(
            plan,
            lab,
            estimator,
            behaviour,
            operator,
            observers,
            self._may_hang,
            self._notes,
            sequence,
        )
