"""Puts the parts together and flies a mission in the simulator."""

import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from estimation.estimator import StateEstimator
from flight.log.writer import LogWriter
from flight.loop import Lab, Loop
from flight.protocols import Behaviour, Observer
from flight.safety.operator import Operator
from missions.mission import Mission
from missions.outputs import create_file
from missions.scoring import Scorer, Summary
from sim.faulty_behaviour import FaultyBehaviour
from sim.simulator import Simulator

REHEARSAL = 0.2  # s, all before arming
SWITCH_INTERVAL = 0.0005  # s that another Python thread may keep the tick waiting


class Flight:
    """Building one trains and compiles all that it needs. `run` then flies it, once."""

    def __init__(
        self,
        mission: Mission,
        seed: int = 0,
        real_time: bool = False,
        behaviour: Behaviour | None = None,
    ) -> None:
        self._mission, self._seed, self._real_time = mission, seed, real_time
        world, planner = np.random.SeedSequence(seed).spawn(2)
        self._plan = mission.plan()
        self._is_users = behaviour is not None
        self._behaviour = behaviour or mission.task.behaviour(
            mission.task_context(), np.random.default_rng(planner)
        )
        self.operator = Operator()
        self.simulator = self._simulator(world, real_time)

    def rehearse(self) -> None:
        """Run a few ticks on a spare simulator, so that no kernel compiles during the flight."""
        spare = self._simulator(np.random.SeedSequence(0), real_time=False)
        self._loop(spare, self._behaviour, Operator(), []).run(REHEARSAL)
        spare.truth()

    def run(
        self, log: Path | None = None, observers: Sequence[Observer] = (), until: float = math.inf
    ) -> Summary:
        mission, simulator = self._mission, self.simulator
        scorer = Scorer(mission, simulator)
        behaviour = FaultyBehaviour(
            self._behaviour, mission.sim.faults, mission.names, simulator.time, self._real_time
        )
        summary: Summary = {}
        with ExitStack() as stack:
            stack.callback(behaviour.release)
            writers = []
            if log:
                header = {"mission": mission.model_dump_json(), "seed": str(self._seed)}
                writers.append(
                    LogWriter(create_file(log), header, self._real_time, simulator.truth)
                )
                stack.callback(writers[0].close, summary)
            if self._real_time:
                stack.enter_context(_quick_thread_switches())
            loop = self._loop(simulator, behaviour, self.operator, [scorer, *writers, *observers])
            loop.run(until)
            summary |= scorer.summary(loop.sequence, self._seed)
            for writer in writers:
                writer.drain()
                summary["log"] = {
                    "dropped_ticks": writer.dropped_ticks,
                    "error": writer.error or None,
                }
        return summary

    def _simulator(self, seed: np.random.SeedSequence, real_time: bool) -> Simulator:
        mission = self._mission
        return Simulator(mission.vehicles, self._plan.room, mission.sim, seed, real_time)

    def _loop(
        self, lab: Simulator, behaviour: Behaviour, operator: Operator, observers: list[Observer]
    ) -> Loop:
        estimator = StateEstimator(self._plan.fleet, self._mission.tuning())
        return Loop(
            self._plan,
            Lab(lab, lab, lab),
            estimator,
            behaviour,
            operator,
            observers,
            self._is_users,
        )


@contextmanager
def _quick_thread_switches() -> Iterator[None]:
    before = sys.getswitchinterval()
    sys.setswitchinterval(SWITCH_INTERVAL)
    try:
        yield
    finally:
        sys.setswitchinterval(before)
