"""Turns the accelerations that a behaviour wants of rovers into velocities that are safe."""

from collections.abc import Callable, Sequence

import numpy as np

from flight.geometry import distance_to
from flight.kernel import kernel
from flight.loop import LONGEST_STEP, FlightPlan
from flight.protocols import Link
from flight.records import POSE, SETPOINT, Array, Event, Mask, Mode, Phase, Rows, Tick
from flight.tracking import stopping_speed
from flight.vectors import ZERO, Vec, add, add_scaled, dot, limit, norm, put, scale, sub, vec
from flight.vehicles import Rover

LEASH = 0.4  # m/s that a setpoint may be from the rover's own velocity
REACTION = 0.15  # s from a pose to the rover's hearing of it, at most
APPROACH_RATE = 2.0  # 1/s
ASTRAY_FOR = 1.0  # s of moving across or against its setpoint, as with a wrong heading
ASTRAY_SPEED = 0.1  # m/s
UNSEEN = 0.2  # s without a pose


@kernel
def _held_off(velocity: Vec, away: Vec, gap: float, braking: float) -> Vec:
    excess = -dot(velocity, away) - stopping_speed(max(gap, 0.0), braking, APPROACH_RATE)
    level = (away[0], away[1], 0.0)
    return add_scaled(velocity, level, excess / dot(level, level)) if excess > 0.0 else velocity


@kernel
def _safe_velocity(
    wanted: Vec, at: Vec, bounds: Array, shapes: Rows, own: int, clearance: float, braking: float
) -> Vec:
    """It slides along one thing that is in the way, and stops if that leads into another."""
    for attempt in range(2):
        velocity = wanted
        for axis in range(2):
            inward = (1.0 - axis, float(axis), 0.0)
            low, high = at[axis] - bounds[0, axis], bounds[1, axis] - at[axis]
            velocity = _held_off(velocity, inward, low - clearance, braking)
            velocity = _held_off(velocity, scale(inward, -1.0), high - clearance, braking)
        for index in range(len(shapes)):
            gap, away = distance_to(shapes[index], at, 0.0)
            velocity = (
                velocity if index == own else _held_off(velocity, away, gap - clearance, braking)
            )
        change = sub(velocity, wanted)
        if attempt and dot(change, change) > 1e-6:
            return ZERO
        wanted = velocity
    return wanted


class RoverPilot:
    """An observer. The rovers are the last of the room's shapes, of the movers and of the poses."""

    def __init__(
        self,
        rovers: Sequence[Rover],
        plan: FlightPlan,
        link: Link,
        wanted: Callable[[], Array | None],
        fail: Callable[[str], None],
    ) -> None:
        self._rovers, self._room, self._margin = rovers, plan.room, plan.safety.margin
        self._link, self._wanted, self._fail, self._t = link, wanted, fail, -1 / plan.rate
        self._to_arm, self._armed = np.zeros((2, len(rovers)), bool)
        self.setpoints: Rows = np.zeros(len(rovers), SETPOINT)
        self.poses: Rows = np.zeros(len(rovers), POSE)  # `seen` if new, for onboard use
        self._fed = np.full(len(rovers), -np.inf)
        self._astray = np.zeros(len(rovers))
        self._obeying: Mask = np.ones(len(rovers), bool)

    def observe(self, tick: Tick) -> None:
        """Rovers move only while every vehicle flies the task, so none is on the floor."""
        dt, self._t = min(tick.t - self._t, LONGEST_STEP), tick.t
        self._to_arm |= tick.status["lifecycle"].any()  # with the first vehicle, and for good
        self._link.arm(self._to_arm)
        telemetry, flying = self._link.telemetry(tick.t), tick.status["phase"] == Phase.TASK.value
        self._armed = telemetry["armed"].copy()
        for event in self._watch(tick.t, telemetry, tick.movers) if flying.any() else ():
            tick.events.append(event)
            self._fail(f"rover {event.vehicle}: {event.kind}")
        self._steer(dt, self._wanted() if flying.all() else None, tick.movers, tick.poses)
        tick.rovers = self.setpoints
        self._link.send(tick.t, self.setpoints, self.poses)

    def unarmed(self) -> str:
        name = self._rovers[int(np.argmin(self._armed))].name
        return "" if self._armed.all() else f"vehicle {name} did not arm"

    def _steer(self, dt: float, wanted: Array | None, movers: Rows, poses: Rows) -> None:
        """With nothing `wanted` they brake, as does one that is unseen or does not obey."""
        count, room = len(self._rovers), self._room
        self.poses[:] = poses[-count:]
        self.poses["seen"] &= self.poses["stamp"] > self._fed
        self._fed = self.poses["stamp"].copy()
        for index, (rover, mover) in enumerate(zip(self._rovers, movers[-count:], strict=True)):
            setpoint, moving = self.setpoints[index], vec(mover["velocity"])
            push = vec(wanted[index] * (1, 1, 0)) if wanted is not None else ZERO
            seen = mover["tracked"] and mover["silence"] < UNSEEN
            driven = wanted is not None and seen and self._obeying[index]
            told = vec(setpoint["velocity"])
            speeds = norm(told), norm(moving)
            astray = dot(told, moving) < 0.5 * speeds[0] * speeds[1] and min(speeds) > ASTRAY_SPEED
            self._astray[index] = max(self._astray[index] + (dt if astray else -dt), 0.0)
            push = limit(push, rover.max_acceleration)
            ahead = sub(add_scaled(told, push, dt), moving)
            x, y, _ = limit(add(moving, limit(ahead, LEASH)), rover.max_speed)
            at = add_scaled(vec(mover["position"]), moving, REACTION + rover.lag)
            own, clearance = len(room.shapes) - count + index, rover.radius + self._margin
            braking = 0.25 * rover.max_acceleration
            safe = _safe_velocity(
                (x, y, 0.0), at, room.bounds, room.shapes, own, clearance, braking
            )
            put(setpoint["velocity"], limit(safe, rover.max_speed) if driven else ZERO)
            setpoint["mode"] = Mode.VELOCITY if driven else Mode.OFF

    def _watch(self, now: float, telemetry: Rows, movers: Rows) -> list[Event]:
        """A rover with one of these faults is not driven again."""
        events, (low, high) = [], self._room.bounds[:, :2]
        for index in np.flatnonzero(self._obeying).tolist():
            rover, mover = self._rovers[index], movers[index - len(self._rovers)]
            inside = min(*mover["position"][:2] - low, *high - mover["position"][:2])
            faults = {
                "takeover": telemetry[index]["taken_over"],
                "link_loss": not telemetry[index]["link_up"],
                "runaway": self._astray[index] > ASTRAY_FOR,
                "outside_arena": mover["tracked"] and inside < 0.5 * rover.radius,
            }
            events += [Event(now, kind, rover.name) for kind, present in faults.items() if present]
            self._obeying[index] = not any(faults.values())
        return events
