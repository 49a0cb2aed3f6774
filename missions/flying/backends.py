"""Where a mission is flown: the loop's clock, tracker and link, and what it is judged on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

import numpy as np

from flight.geometry import Room
from flight.loop import Lab
from flight.protocols import Observer
from flight.records import TRUTH, Mask, Phase, Rows, Tick
from missions.files.mission import Mission, Sensing
from missions.flying.agent.coordinator import Coordinator
from sim.bodies import build_bodies
from sim.referee import Referee
from sim.simulator import Simulator

if TYPE_CHECKING:
    from missions.lab.session import LabSession


UNSEEN = 0.25  # s without a pose, after which a lab cannot judge a vehicle


class World(Protocol):
    bodies: Rows
    room: Room
    referee: Referee
    unwatched: Mask  # the vehicles that have flown unseen for long enough to hit something
    landed_unseen: Mask

    def truth(self) -> Rows: ...


@dataclass(frozen=True)
class Backend:
    lab: Lab
    sensing: Sensing
    world: World
    truth: Callable[[], Rows] | None = None
    true_movers: Rows | None = None
    observers: Sequence[Observer] = ()  # they come before any that reads the tick's events
    header: dict[str, str] = field(default_factory=dict)  # for the log
    coordinator: Coordinator | None = None  # if other agents fly some of the vehicles


def simulated(mission: Mission, simulator: Simulator) -> Backend:
    lab = Lab(simulator, simulator, simulator, simulator.rovers)
    return Backend(lab, mission.sensing(), simulator, simulator.truth, simulator.movers.rows)


def real(mission: Mission, session: "LabSession") -> Backend:
    world, header = EstimatedWorld(mission), {"lab": session.lab.model_dump_json()}
    lab = Lab(session, session.tracker, session.link, session.rovers)
    return Backend(lab, session.lab.sensing(), world, observers=[session, world], header=header)


class EstimatedWorld:
    """A lab has no truth, so the simulator's referee judges the estimates."""

    def __init__(self, mission: Mission) -> None:
        self.room = mission.room()
        self.bodies = build_bodies(mission.vehicles, self.room)
        self.referee = Referee(mission.names, self.bodies, self.room)
        self._truth: Rows = np.zeros(len(self.bodies), TRUTH)
        self._falling = np.zeros(len(self.bodies))
        self.unwatched: Mask = np.zeros(len(self.bodies), bool)
        self.landed_unseen: Mask = np.zeros(len(self.bodies), bool)
        self.referee.judge(0.0)  # compiles it

    def observe(self, tick: Tick) -> None:
        estimates, bodies = tick.estimates, self.bodies
        seen, loaded = estimates["tracked"], estimates["load_tracked"]
        np.copyto(bodies["position"], estimates["position"], where=seen[:, None])
        np.copyto(bodies["load_position"], estimates["load_position"], where=loaded[:, None])
        bodies["load_velocity"] = estimates["load_velocity"]
        bodies["load_ground"] = estimates["load_position"][:, 2] - estimates["load_height"]
        bodies["attached"] = (bodies["has_load"] | bodies["has_pole"]) & ~estimates["load_free"]
        hangs = estimates["load_lifted"] & tick.status["active"]
        np.copyto(bodies["load_rest"][:, :2], np.tan(estimates["rest_swing"]), where=hangs[:, None])
        # The speed of touching down is the last one measured clear of the floor.
        clear = (
            estimates["position"][:, 2] > estimates["surface"] + bodies["standing_height"] + 0.06
        )
        np.copyto(self._falling, -estimates["velocity"][:, 2], where=seen & clear)
        down = seen & ~clear & (tick.decisions["phase"] != Phase.TAKEOFF.value)
        bodies["touchdown_speed"] = np.maximum(
            bodies["touchdown_speed"], np.where(down, self._falling, 0.0)
        )
        powered, hidden = tick.status["powered"], estimates["pose_silence"] > UNSEEN
        self.unwatched |= hidden & (clear | powered)
        self.landed_unseen |= hidden & (clear != powered)  # it should be at the floor, or falling
        bodies["on_floor"], bodies["lift"] = ~clear, powered
        self.room.at(tick.t)
        if len(tick.movers):
            self.room.move(tick.movers["position"], 0.0)
        self.referee.judge(tick.t)

    def truth(self) -> Rows:
        for name in ("position", "load_position"):
            self._truth[name] = self.bodies[name]
        return self._truth
