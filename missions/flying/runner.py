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
from missions.files.mission import Mission, Sensing
from missions.flying.backends import Backend, simulated
from missions.flying.scoring import Scorer, Summary
from missions.results.outputs import create_file
from missions.tasks.controller import ControllerTask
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
    """One flight, simulated unless a `backend` is given. Building it trains what it needs."""

    def __init__(
        self,
        mission: Mission,
        seed: int = 0,
        real_time: bool = False,
        behaviour: Behaviour | None = None,
        backend: Backend | None = None,
        script: ScriptParts | None = None,
    ) -> None:
        self._mission, self._seed, self._script = mission, seed, script
        world, planner = np.random.SeedSequence(seed).spawn(2)
        peer_agents = backend.peer_agents if backend else None
        self.operator, self._rehearsals = (
            peer_agents.coordinator.operator if peer_agents else Operator(),
            0,
        )
        self._injected = () if backend else mission.sim.faults
        self._filtered = backend is not None or mission.sim.safety_filter
        self.simulator: Simulator | None = None
        if backend is None:
            self.simulator = self._simulator(world, real_time)
            backend = simulated(mission, self.simulator)
        self._backend, self.world = backend, backend.world
        blocks = real_time and any(each.kind.startswith("behaviour_") for each in self._injected)
        foreign = behaviour is not None or isinstance(mission.task, ControllerTask)
        self._may_hang = foreign or blocks  # the built-in ones are compiled kernels
        context = mission.task_context(self._backend.sensing)
        context = replace(context, uplink=peer_agents.coordinator) if peer_agents else context
        self._notes = script.notes if script else context.notes
        behaviour = script.behaviour if script else behaviour
        self._behaviour = behaviour or mission.task.behaviour(
            context, np.random.default_rng(planner)
        )

    @property
    def sensing(self) -> Sensing:
        return self._backend.sensing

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
        mission, backend, real_time = (
            self._mission,
            self._backend,
            self._backend.lab.clock.real_time,
        )
        peer_agents = backend.peer_agents
        scorer = Scorer(mission, backend.world, peer_agents.flown if peer_agents else None)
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
            everyone = [*backend.observers, scorer, *writers, *observers]
            conductor = self._script or peer_agents
            sequence = conductor.sequence if conductor else None
            loop = self._loop(backend.lab, behaviour, self.operator, everyone, sequence)
            with real_time_priority() if real_time else nullcontext(False) as prioritised:
                yield from loop.ticks(until)
            summary |= scorer.summary(loop.sequence, self._seed)
            summary["task"] = dict(self._notes.figures)
            summary["real_time_priority"] = prioritised
            summary["judged_on"] = "truth" if backend.truth else "estimates"
            if peer_agents:
                summary["agent"] = peer_agents.summary()
            for writer in writers:
                writer.drain()
                dropped, error = writer.dropped_ticks, writer.error or None
                summary["log"] = {"dropped_ticks": dropped, "error": error}
        return summary

    def _log_writer(self, path: Path) -> LogWriter:
        backend = self._backend
        header = backend.header | {
            "mission": self._mission.model_dump_json(),
            "sensing": backend.sensing.model_dump_json(),
            "seed": str(self._seed),
            "rehearsals": str(self._rehearsals),
        }
        if self._script:
            header["script"] = self._script.name
        real_time = backend.lab.clock.real_time
        return LogWriter(create_file(path), header, real_time, backend.truth, backend.true_movers)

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
        sensing = self._backend.sensing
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
