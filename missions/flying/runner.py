"""Puts the parts together and flies a mission."""

import math
from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing, nullcontext
from pathlib import Path

import numpy as np

from drivers.bus.messages import Progress
from flight.log.writer import LogWriter
from flight.loop import FlightPlan, Lab, Loop
from flight.priority import real_time_priority
from flight.protocols import Behaviour, Estimator, Observer
from flight.records import Tick
from flight.rovers import RoverPilot
from flight.safety.guard import RemoteTask
from flight.safety.operator import Operator
from missions.files.checks import warnings_of
from missions.files.mission import Mission
from missions.flying.agent.peer_agents import PeerAgents
from missions.flying.backends import Backend, simulated
from missions.flying.executor import OrderExecutor
from missions.flying.orders import WORLD, build_task, orders_of
from missions.flying.scoring import Scorer, Summary
from missions.results.outputs import create_file
from missions.tasks.controller import ControllerTask
from sim.faulty_behaviour import behaviour_faults
from sim.rules import RuleCheck
from sim.simulator import Simulator

REHEARSAL = 0.2  # s, all on the floor
UNTESTED = "with no tracker that is good to 4 mm, no launch test will catch a wrong heading or link"


def assemble(
    mission: Mission,
    plan: FlightPlan,
    lab: Lab,
    estimator: Estimator,
    executor: OrderExecutor,
    operator: Operator,
    observers: Sequence[Observer] = (),
) -> Loop:
    """Rovers are driven by the first observer, and hold the launch until they are armed."""
    if lab.rovers:
        wanted = executor.activities
        rovers = RoverPilot(
            mission.rovers, plan, lab.rovers, lambda: wanted.for_rovers, executor.fail
        )
        executor.interlocks.append(lambda point: rovers.unarmed() * (point == Progress.ARMED))
        observers = [rovers, *observers]
    return Loop(plan, lab, estimator, executor, operator, observers)


class Flight:
    """One flight, simulated unless a `backend` is given. Building it trains what it needs.

    It flies the mission's task, or a `behaviour` in its place, or the orders that the named
    `script` gives to `executor`.
    """

    def __init__(
        self,
        mission: Mission,
        seed: int = 0,
        real_time: bool = False,
        behaviour: Behaviour | None = None,
        backend: Backend | None = None,
        script: str = "",
    ) -> None:
        self._mission, self._seed, self._script, self._rehearsals = mission, seed, script, 0
        injected, filtered = (
            ((), True) if backend else (mission.sim.faults, mission.sim.safety_filter)
        )
        self.simulator: Simulator | None = None
        if backend is None:
            self.simulator = self._simulator(seed, real_time)
            backend = simulated(mission, self.simulator)
        self._backend, self.world, self.sensing = backend, backend.world, backend.sensing
        coordinator = backend.coordinator
        self.plan = mission.plan(self.sensing, filtered, coordinator.flown if coordinator else None)
        self.executor = OrderExecutor(
            self.plan, backend.lab.clock.real_time, behaviour_faults(injected, mission.names)
        )
        self.operator = coordinator.operator if coordinator else Operator()
        self.peers = PeerAgents(mission.names, coordinator, self.executor) if coordinator else None
        self.task = None
        if not script:
            self.task = task = build_task(mission, self.sensing, seed, None, coordinator, behaviour)
            self.executor.figures |= task.notes.figures
            foreign = behaviour or isinstance(mission.task, ControllerTask)  # so it may hang
            runner = RemoteTask(task.in_thread()) if foreign else task
            for order in orders_of(mission, ~self.plan.fleet["peer"]):
                self.executor.give(order, runner if order.kind == "run" else None)

    def rehearse(self) -> None:
        """Run a few ticks on a spare simulator, so that no kernel compiles during the flight."""
        mission, spare = self._mission, self._simulator(0, False, spare=self.simulator is None)
        plan, lab = mission.plan(self.sensing), Lab(spare, spare, spare, spare.rovers)
        idle, estimator = OrderExecutor(plan, False), mission.estimator(self.sensing, plan)
        *_, tick = assemble(mission, plan, lab, estimator, idle, Operator()).ticks(REHEARSAL)
        spare.truth()
        if rules := self._rule_check(self.simulator and spare):
            rules.judge(tick)
        if self.task:
            self.task.rehearse()
            self._rehearsals += 1  # each draws on the behaviour's randomness, so a replay must know
        else:
            idle.activities.rehearse(tick)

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
        mission, backend, plan, peers = self._mission, self._backend, self.plan, self.peers
        scorer = Scorer(
            mission, backend.world, ~plan.fleet["peer"], self._rule_check(self.simulator)
        )
        summary: Summary = {}
        with closing(self.executor) as executor, ExitStack() as stack:
            writers = [self._log_writer(log)] if log else []
            for writer in writers:
                stack.callback(writer.close, summary)
            everyone = [
                *([peers] if peers else []),
                *backend.observers,
                scorer,
                *writers,
                *observers,
            ]
            estimator = mission.estimator(self.sensing, plan)
            loop = assemble(
                mission, plan, backend.lab, estimator, executor, self.operator, everyone
            )
            real_time = backend.lab.clock.real_time
            with real_time_priority() if real_time else nullcontext(False) as prioritised:
                yield from loop.ticks(until)
            summary |= scorer.summary(executor, self._seed, estimator.learned())
            summary["warnings"] = warnings_of(mission) + [UNTESTED] * (not plan.tests_launch)
            summary["real_time_priority"] = prioritised
            summary["judged_on"] = "truth" if backend.truth else "estimates"
            if self.simulator and mission.sim.imperfections != "none":
                summary["imperfections"] = dict(
                    zip(mission.names, self.simulator.flaws, strict=True)
                )
            if peers:
                summary["agent"] = peers.summary()
            for writer in writers:
                writer.drain()
                dropped, error = writer.dropped_ticks, writer.error or None
                summary["log"] = {"dropped_ticks": dropped, "error": error}
        return summary

    def _rule_check(self, simulator: Simulator | None) -> RuleCheck | None:
        if simulator is None:
            return None
        mission = self._mission
        named = [{each.vehicle, each.other} for each in mission.sim.faults if each.must_stop_launch]
        mistaken = np.array(
            [any(name in each or each == {None} for each in named) for name in mission.names]
        )
        return RuleCheck(mission.names, simulator.bodies, simulator.room, mission.safety, mistaken)

    def _log_writer(self, path: Path) -> LogWriter:
        backend = self._backend
        header = backend.header | {
            "mission": self._mission.model_dump_json(),
            "sensing": backend.sensing.model_dump_json(),
            "seed": str(self._seed),
            "rehearsals": str(self._rehearsals),
            "orders": "logged",
            "launch": "tested",
        }
        if self._script:
            header["script"] = self._script
        if self.peers:
            header["agent"] = ",".join(self.peers.vehicles)
        real_time = backend.lab.clock.real_time
        return LogWriter(create_file(path), header, real_time, backend.truth, backend.true_movers)

    def _simulator(self, seed: int, real_time: bool, spare: bool = False) -> Simulator:
        mission, world = self._mission, np.random.SeedSequence(seed, spawn_key=(WORLD,))
        sim = mission.sim.model_copy(update={"physics": "native"}) if spare else mission.sim
        return Simulator(mission.vehicles, mission.room(), sim, world, real_time, mission.rovers)
