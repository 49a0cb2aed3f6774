"""What a script sees: `fly`, and the vehicles that it gives."""

import linecache
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from flight.errors import Refusal
from flight.geometry import nearest_obstacle
from flight.records import ESTIMATE, MOVER, Array, Indices, Phase
from flight.vehicles import take_off_heights
from missions.common.documents import Given
from missions.files.checks import GOAL_SLACK
from missions.files.mission import Mission
from missions.flying.launch import Options
from missions.flying.orders import Order
from missions.flying.script import files
from missions.flying.script.requests import (
    angles,
    as_flown,
    script_mission,
    seconds,
    task_order,
    vectors,
)
from missions.flying.script.session import FlightError, Session
from missions.tasks.controller import ControllerTask
from missions.tasks.state import BodyState, State, bodies_of, state_of
from missions.tasks.user_controller import Controller

FOLLOW_TIMEOUT = 600.0  # s
GROUNDED = "is on the floor or has been told to land; call take_off() first"
WRONG_LOAD = {
    None: "needs a load",
    "hanging": "has its load in the air; call set_down() first",
    "on_ground": "would drag its load; call pick_up() or release() first",
    "released": "has let go of its load; call pick_up() first",
}
DRAGS = 0.1  # m of a load's height
HALF_TURN = 3.0  # s
CLIMBED, ANYWHERE = 0.1, 10.0  # m from its goal at which a take-off is done; it may have made way


class Group:
    """One vehicle or several.

    An order replaces a vehicle's last. It returns when it is done, or at once with `wait=False`.
    It raises Refusal if it cannot be flown, and FlightError if the flight has gone wrong.
    """

    def __init__(self, session: Session, rows: Indices) -> None:
        self._session, self._rows, self._mission = session, rows, session.mission

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator["Group"]:
        return (Group(self._session, row) for row in self._rows[:, None])

    def __getitem__(self, names: str | tuple[str, ...]) -> "Group":
        """`team["a"]`, or `team["a", "b"]`."""
        wanted = names if isinstance(names, tuple) else (names,)
        rows = dict(zip(self.names, self._rows, strict=True))
        if not wanted or len(rows.keys() & wanted) < len(wanted):
            raise Refusal(f"{names!r}: name each vehicle once, out of {', '.join(rows)}")
        return Group(self._session, np.array([rows[name] for name in wanted]))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {', '.join(self.names)}>"

    @property
    def names(self) -> list[str]:
        return [self._mission.vehicles[row].name for row in self._rows]

    @property
    def state(self) -> State:
        """The newest estimate of a single vehicle."""
        if len(self) > 1:
            raise Refusal(f'state: is of one vehicle, as in team["{self.names[0]}"].state')
        row, snapshot = self._rows[0], self._session.look()
        vehicle, estimate = self._mission.vehicles[row], np.frombuffer(snapshot.estimates, ESTIMATE)
        return state_of(vehicle.name, estimate[row], snapshot.phases[row], vehicle.goal)

    @property
    def busy(self) -> bool:
        """Whether any of these vehicles has an order that is not done."""
        self._session.wait(lambda snapshot: True)
        return bool(self._session.look().busy[self._rows].any())

    def wait(self) -> None:
        """Until none of these vehicles is busy."""
        self._session.wait(lambda snapshot: not snapshot.busy[self._rows].any())

    def take_off(self, height: float | None = None, *, wait: bool = True) -> None:
        """To `height` m above the floor; by default until 0.5 m is clear under vehicle and load."""
        self._require("take_off", False, "is in the air already, or on its way up")
        self.wait()  # for a landing
        mission, targets = self._mission, self._positions()
        room, fleet = mission.room(), mission.fleet()[self._rows]
        highest = mission.arena.max[2] - mission.safety.margin - 2 * GOAL_SLACK
        pads = np.array([room.surface_under(target) for target in targets])
        targets[:, 2] = np.minimum(take_off_heights(fleet, room, targets), highest)
        if height is not None:
            targets[:, 2] = room.floor + vectors("take_off", (0, 0, height), 1)[0, 2]
        for name, top, pad, row in zip(self.names, targets.tolist(), pads, fleet, strict=True):
            distance, which = nearest_obstacle(room.above(pad), tuple(top), max(top[2] - pad, 0.0))
            if distance < row["radius"]:
                raise Refusal(f"take_off: {room.name_of(which)} is in the way of vehicle {name}")
        goals = [None] * len(self) if height is None else targets.tolist()
        task = self._task_order("take_off", goals, None, {"kind": "script"})[1].task
        near = ANYWHERE if height is None else CLIMBED
        limits = {"speed": task.speed, "tolerance": near, "timeout": task.timeout}
        self._give("take_off", "take_off", wait, goals=targets.tolist(), **limits)

    def go_to(
        self,
        goals: ArrayLike,
        *,
        yaw: ArrayLike | None = None,
        speed: float | None = None,
        tolerance: float | None = None,
        timeout: float | None = None,
        wait: bool = True,
    ) -> None:
        """Straight to a point for each vehicle. `timeout` is beyond the time that the way takes."""
        self._require_flying("go_to")
        targets = vectors("go_to", goals, len(self))
        settings = {"kind": "goto", "speed": speed, "tolerance": tolerance, "timeout": timeout}
        order, part = self._task_order("go_to", targets.tolist(), yaw, settings)
        task, way = part.task, float(np.linalg.norm(targets - self._positions(), axis=1).max())
        turning = 0.0 if yaw is None else HALF_TURN
        allowed = round(task.timeout + max(way / task.speed, turning), 1)
        limits = {"speed": task.speed, "tolerance": task.tolerance, "timeout": allowed}
        self._give("go", "go_to", wait, goals=order.goals, yaws=order.yaws, **limits)

    def turn_to(self, yaw: ArrayLike, *, wait: bool = True) -> None:
        """Hover, and turn the short way to one yaw, or one for each vehicle: rad from x to y."""
        self._require_flying("turn_to")
        yaws = angles("turn_to", "None" if yaw is None else yaw, len(self))
        timeout = as_flown(self._mission).task.timeout + HALF_TURN
        self._give("turn", "turn_to", wait, yaws=yaws, timeout=timeout)

    def move(self, velocity: ArrayLike, duration: float, *, wait: bool = True) -> None:
        """At one velocity, or one for each vehicle, for `duration` s. Then they brake and hover."""
        self._require_flying("move")
        velocities = vectors("move", velocity, len(self), shared=True)
        fastest, limit = np.linalg.norm(velocities, axis=1).max(), self._mission.safety.max_speed
        if fastest > limit:
            raise Refusal(f"move: {fastest:.3g} m/s is above safety.max_speed, {limit:g} m/s")
        self._give(
            "cruise", "move", wait, goals=velocities.tolist(), timeout=seconds("move", duration)
        )

    def hover(self) -> None:
        """Drop the last order, brake, and stay. It returns at once."""
        self._require_flying("hover")
        self._give("hover", "hover", wait=False)

    def follow(
        self,
        route: ArrayLike | Path,
        *,
        yaw: ArrayLike | None = None,
        wait: bool = True,
        **settings: Any,
    ) -> None:
        """Waypoints, or a trajectory's CSV file. `settings` are the `trajectory` task's."""
        from_file = isinstance(route, str | Path)
        task = {"kind": "trajectory", "file" if from_file else "waypoints": route}
        task["timeout"] = FOLLOW_TIMEOUT
        if settings.get("relative", from_file):
            task["height"] = self._positions()[:, 2].mean()
        self._run("follow", [None] * len(self), yaw, task | settings, None, wait)

    def run(
        self,
        task: str | Controller | None = None,
        *,
        goals: ArrayLike | None = None,
        yaw: ArrayLike | None = None,
        wait: bool = True,
        **settings: Any,
    ) -> None:
        """A kind of task with its settings, your own controller, or else the mission's own task.

        Without `goals`, each vehicle has the goal and the `goal_yaw` that the mission gives it.
        """
        points = None if goals is None else vectors("run", goals, len(self)).tolist()
        if task is None and (settings or self._mission.task.kind == "script"):
            raise Refusal("run: name a task; only the mission's own runs without, as it is written")
        if task is None:
            self._run(self._mission.task.kind, points, yaw, None, None, wait)
            return
        kind, controller = (task, None) if isinstance(task, str) else ("controller", task)
        if kind == "controller" and settings.get("duration"):
            settings.setdefault("timeout", seconds("run", settings["duration"]) + HALF_TURN)
        self._run(kind, points, yaw, settings | {"kind": kind}, controller, wait)

    def pick_up(self, *, wait: bool = True) -> None:
        """Lift each load gently. One that was let go of is first flown to, and gripped."""
        self._handle("pick_up", wait)

    def set_down(
        self, point: ArrayLike | str, *, release: bool = False, wait: bool = True, **settings: Any
    ) -> None:
        """Carry each load to its point of the floor or of a box's top, or onto the named rover.

        `settings` are the `deliver` task's. The vehicle then hovers with its cable slack.
        """
        self._require_load("set_down", "hanging", "on_ground")
        named = isinstance(point, str)
        spots = [point] * len(self) if named else vectors("set_down", point, len(self)).tolist()
        self._handle("set_down", wait, settings, spots=spots, release=release)

    def release(self, *, wait: bool = True) -> None:
        """Let go of each load, which must have been set down, and climb clear of it."""
        self._require_load("release", "on_ground")
        self._handle("release", wait, release=True)

    def land(self, *, wait: bool = True) -> None:
        """On the nearest free floor. It passes over vehicles that are not in the air."""
        self._session.check()
        self._session.give(
            Order("land", self._rows[self._session.ordered_up[self._rows]].tolist(), "land")
        )
        if wait:
            self.wait()

    def _run(
        self,
        verb: str,
        goals: list[Any] | None,
        yaw: ArrayLike | None,
        task: Mapping[str, Any] | None,
        controller: Controller | None,
        wait: bool,
    ) -> None:
        own = self._mission.task.model_dump(exclude_unset=True) | {"kind": self._mission.task.kind}
        kind = (task or own)["kind"]
        if kind == "deliver":  # it plans from where each vehicle is, in height too
            self._require(verb, True, GROUNDED)
            script: Any = (task or own).get("script", {"order": "deliver"})
            task = {**(task or own), "script": script | {"places": self._positions().tolist()}}
        else:
            self._require_flying(verb)
        if kind == "cargo" or (task or own).get("of") == "load":
            self._require_load(verb, "hanging")
        (order, part), behaviour = self._task_order(verb, goals, yaw, task), None
        if controller is not None and isinstance(part.task, ControllerTask):
            behaviour = part.task.flown_by(controller, part.task_context())
        self._session.run(order, part, behaviour)
        if wait:
            self.wait()

    def _handle(self, verb: str, wait: bool, settings: Any = None, **order: Any) -> None:
        self._require_load(verb, "hanging", "on_ground", "released")
        stuck = [name for name in self.names if name in self._session.sensing.no_release]
        if stuck and order.get("release"):
            raise Refusal(f"{verb}: the lab file names no release for vehicle {stuck[0]}")
        task = (settings or {}) | {"kind": "deliver", "script": {"order": verb, **order}}
        self._run(verb, [None] * len(self), None, task, None, wait)

    def _require_load(self, verb: str, *states: str) -> None:
        self._require(verb, True, GROUNDED)
        for each in self:
            if (load := each.state.load) not in states:
                raise Refusal(f"{verb}: vehicle {each.names[0]} {WRONG_LOAD[load]}")

    def _give(self, kind: Any, verb: str, wait: bool, **details: Any) -> None:
        self._session.give(Order(kind, self._rows.tolist(), verb, **details))
        if wait:
            self.wait()

    def _task_order(self, verb: str, *request: Any) -> tuple[Order, Mission]:
        rows, positions = self._rows.tolist(), self._positions().tolist()
        return task_order(self._mission, verb, rows, positions, *request)

    def _positions(self) -> Array:
        estimates = np.frombuffer(self._session.look().estimates, ESTIMATE)
        return estimates["position"][self._rows]

    def _require_flying(self, verb: str) -> None:
        self._require(verb, True, GROUNDED)
        snapshot, vehicles = self._session.look(), self._mission.vehicles
        estimates = np.frombuffer(snapshot.estimates, ESTIMATE)
        for row in self._rows if verb != "hover" else ():
            low = estimates["load_height"][row] < DRAGS and not estimates["load_free"][row]
            if vehicles[row].load and low and snapshot.phases[row] in (Phase.TASK, Phase.HOLD):
                raise Refusal(f"{verb}: vehicle {vehicles[row].name} {WRONG_LOAD['on_ground']}")

    def _require(self, verb: str, up: bool, otherwise: str) -> None:
        downed = self._session.check().downed
        for row, name in zip(self._rows, self.names, strict=True):
            if downed[row]:
                raise FlightError(f"{verb}: vehicle {name} has been brought down")
            if self._session.ordered_up[row] != up:
                raise Refusal(f"{verb}: vehicle {name} {otherwise}")


class Team(Group):
    """All the vehicles of a flight. Leaving its `with` block in any way lands them."""

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self._session.close(error)

    def close(self) -> None:
        """Land everything and save the results. It raises FlightError if the flight failed."""
        self._session.close()

    @property
    def time(self) -> float:
        """Seconds on the flight's clock."""
        return self._session.look().t

    @property
    def tracked(self) -> Mapping[str, BodyState]:
        """The `position` and `velocity` of each tracked obstacle and rover, by name, once seen."""
        names = [body.name for body in self._mission.room().tracked]
        return bodies_of(names, np.frombuffer(self._session.look().movers, MOVER))

    @property
    def summary(self) -> dict[str, Any]:
        """As in summary.json, once the flight is closed."""
        if self._session.summary is None:
            raise Refusal("summary: there is none until the flight is closed")
        return self._session.summary

    def sleep(self, duration: float) -> None:
        """Let `duration` s pass on the flight's clock. Every vehicle goes on with its order."""
        end = seconds("sleep", duration) + self.time - 1e-9
        self._session.wait(lambda snapshot: snapshot.t >= end)

    def wait_until(self, condition: Callable[[], object], timeout: float = 30.0) -> None:
        """Call `condition` after each tick until it is true. Raises FlightError on a timeout."""
        if not callable(condition):
            raise Refusal("wait_until: give a function, such as lambda: drone.state.voltage < 3.6")
        end = seconds("wait_until", timeout) + self.time

        def met(snapshot: Any) -> bool:
            if not (holds := bool(condition())) and snapshot.t >= end:
                raise FlightError(f"wait_until: the condition was not met in {timeout:g} s")
            return holds

        self._session.wait(met)


def fly(
    mission: Given,
    *,
    seed: int = 0,
    out: str | Path | None = None,
    realtime: bool = False,
    view: bool = False,
    lab: str | Path | None = None,
    yes: bool = False,
) -> Team:
    """Open a flight, with its vehicles on the floor and not yet armed.

    `mission` is a built-in's name, a file or a file's content, and needs no task. The rest are the
    options of `volary fly`. Under that command, its own options come first.
    """
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise Refusal(f"fly: a seed is a whole number, 0 or more, not {seed!r}")
    folder, lab_file = (Path(each) if each else None for each in (out, lab))
    options = Options((), int(seed), folder, realtime, lab_file, yes, view)
    source = "".join(linecache.getlines(sys._getframe(1).f_code.co_filename))
    if open_flight := files.opener.get():
        session = open_flight(mission, options, source)
    else:
        name = Path(getattr(sys.modules["__main__"], "__file__", None) or "script").name
        session = Session(name, script_mission(mission, ()), options, source, saved=False)
    return Team(session, np.arange(len(session.mission.vehicles)))
