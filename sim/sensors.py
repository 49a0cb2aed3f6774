"""Motion capture and telemetry as the ground station gets them: noisy, late and lossy."""

import math
from collections import deque
from typing import Any

import numpy as np

from flight.kernel import kernel
from flight.records import GRAVITY, POSE, TELEMETRY, Array, Mask, Row, Rows
from flight.vectors import (
    IDENTITY,
    add,
    add_scaled,
    blend,
    compose,
    limit,
    normalised,
    put,
    quat,
    rotate,
    scale,
    turned,
    up_of,
    vec,
)
from sim.bodies import believed_attitude, thrust_of
from sim.settings import Accelerometer, Mocap

ROTOR_FREQUENCY = 173.0  # Hz in a hover; a guess, and far above the telemetry rate, so it aliases

TILT_MEMORY = 0.5  # s
MANOEUVRE = 0.15  # rad of recent tilt, as in Crazyswarm's figure eight
UNFED = 0.1  # s without a pose
WANDER_TIME = 2.0  # s
KALMAN_LAG = 0.45  # s, fitted to the Crazyflie's filter under the driver's POSE_NOISE


class DelayLine:
    """Values that come out in order, each once its time has come."""

    def __init__(self) -> None:
        self._queue: deque[tuple[float, Any]] = deque()

    def push(self, due: float, value: Any) -> None:
        self._queue.append((due, value))

    def next_due(self) -> float:
        return self._queue[0][0] if self._queue else math.inf

    def pop_due(self, now: float) -> list[Any]:
        due = []
        while self._queue and self._queue[0][0] <= now + 1e-9:
            due.append(self._queue.popleft()[1])
        return due


@kernel
def _capture(
    bodies: Rows,
    movers: Array,
    t: float,
    draws: Array,
    position_noise: float,
    attitude_noise: float,
    frame: Rows,
) -> None:
    load_row = len(bodies)
    for index in range(len(bodies)):
        body = bodies[index]
        attitude, wobble = quat(body["attitude"]), scale(vec(draws[index, 1]), attitude_noise)
        origin = add_scaled(vec(body["position"]), up_of(attitude), body["marker_height"])
        put(frame[index]["position"], origin)
        put(frame[index]["attitude"], turned(compose(attitude, quat(body["mounting"])), wobble))
        if body["has_marker"]:
            put(frame[load_row]["position"], vec(body["load_position"]))
            put(frame[load_row]["attitude"], IDENTITY)
            load_row += 1
    for index in range(len(movers)):
        put(frame[load_row + index]["position"], vec(movers[index]))
        put(frame[load_row + index]["attitude"], IDENTITY)
    for index in range(len(frame)):
        pose = frame[index]
        put(
            pose["position"],
            add_scaled(vec(pose["position"]), vec(draws[index, 0]), position_noise),
        )
        pose["stamp"], pose["seen"] = t, True


class MotionCapture:
    def __init__(self, settings: Mocap, count: int, rng: np.random.Generator) -> None:
        self._settings, self._count, self._rng = settings, count, rng

    def capture(self, bodies: Rows, movers: Array, t: float) -> Rows:
        frame = np.zeros(self._count, POSE)
        draws = self._rng.standard_normal((self._count, 2, 3))
        _capture(
            bodies,
            movers,
            t,
            draws,
            self._settings.position_noise,
            self._settings.attitude_noise,
            frame,
        )
        return frame


@kernel
def _measure(
    bodies: Rows, t: float, errors: Array, draws: Array, noise: float, shake: float, packets: Rows
) -> None:
    for index in range(len(bodies)):
        body, packet = bodies[index], packets[index]
        bias, phases = vec(errors[index, 0]), vec(errors[index, 1])
        effort = thrust_of(body) / (body["mass"] * GRAVITY)
        angle = 2.0 * math.pi * ROTOR_FREQUENCY * math.sqrt(effort) * t
        vibration = (
            math.sin(angle + phases[0]),
            math.sin(angle + phases[1]),
            math.sin(angle + phases[2]),
        )
        force = add_scaled(add(vec(body["specific_force"]), bias), vec(draws[index]), noise)
        put(packet["specific_force"], add_scaled(force, vibration, shake * effort))
        put(packet["attitude"], believed_attitude(body))
        packet["stamp"], packet["voltage"] = t, body["voltage"]
        packet["received"] = packet["link_up"] = True
        packet["taken_over"] = body["locked"]


@kernel
def _lagged(stages: Array, value: complex, dt: float) -> complex:
    for stage in range(2):
        last = complex(stages[stage, 0], stages[stage, 1])
        value = last + dt / KALMAN_LAG * (value - last)
        put(stages[stage], (value.real, value.imag))
    return value


@kernel
def _crazyflie_error(body: Row, stray: complex, dt: float) -> complex:
    """Its Kalman filter knows of no force across the thrust, so it takes one for a tilt.

    Wind, drag and a load's pull all count in full, after two lags. `stray` is added to them.
    It is the fed positions that show it the force, so without them that part stays as it was.
    """
    felt = body["specific_force"]
    x, y, _ = rotate(quat(body["attitude"]), (felt[0], felt[1], 0.0))
    force = 0j if body["on_floor"] else complex(-y, x) / GRAVITY
    return _lagged(body["stray_tilt"], stray, dt) + _lagged(
        body["misread_tilt"], force, dt * (body["unfed_for"] < UNFED)
    )


@kernel
def mislead_attitudes(bodies: Rows, draws: Array, dt: float) -> None:
    """An onboard estimate takes some of a lasting acceleration for gravity, and it wanders."""
    for index in range(len(bodies)):
        body = bodies[index]
        memory, wander, up = body["tilt_memory"], body["tilt_wander"], up_of(quat(body["attitude"]))
        error = complex(body["tilt_error"][0], body["tilt_error"][1])
        for axis in range(2):
            wander[axis] += math.sqrt(2 * dt / WANDER_TIME) * draws[index, axis]
            wander[axis] *= 1.0 - dt / WANDER_TIME
        if not body["is_crazyflie"]:
            for axis in range(2):
                memory[axis] += dt / TILT_MEMORY * (up[axis] - memory[axis])
            up = (memory[0], memory[1], 0.0)
        x, y, _ = limit((up[0] / MANOEUVRE, up[1] / MANOEUVRE, 0.0), 1.0)
        error *= complex(x + 0.15 * wander[0], y + 0.15 * wander[1])
        if body["is_crazyflie"]:
            error = _crazyflie_error(body, error, dt)
        put(body["attitude_error"], normalised((0.5 * error.real, 0.5 * error.imag, 0.0, 1.0)))


class OnboardSensors:
    def __init__(self, settings: Accelerometer, count: int, rng: np.random.Generator) -> None:
        self._settings, self._rng = settings, rng
        directions = rng.standard_normal((count, 3))
        bias = settings.bias * directions / np.linalg.norm(directions, axis=1, keepdims=True)
        self._errors = np.stack([bias, rng.uniform(0, 2 * math.pi, (count, 3))], axis=1)

    def measure(self, bodies: Rows, t: float) -> Rows:
        packets = np.zeros(len(bodies), TELEMETRY)
        draws = self._rng.standard_normal((len(bodies), 3))
        settings = self._settings
        _measure(bodies, t, self._errors, draws, settings.noise, settings.vibration, packets)
        return packets


@kernel
def receive_poses(newest: Rows, frame: Rows) -> None:
    for index in range(len(newest)):
        if frame[index]["seen"]:
            newest[index] = frame[index]


@kernel
def receive_telemetry(newest: Rows, packets: Rows, delivered: Mask, counts: Array) -> None:
    """Keep the newest packet, with the mean specific force of the `counts` that came with it."""
    for index in range(len(newest)):
        if delivered[index]:
            counts[index] += 1.0
            before, force = (
                vec(newest[index]["specific_force"]),
                vec(packets[index]["specific_force"]),
            )
            newest[index] = packets[index]
            put(newest[index]["specific_force"], blend(before, force, 1.0 / counts[index]))
