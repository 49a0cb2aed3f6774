"""RotorPy flies the circle, and a manoeuvre with no feedback."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles import crazyflie_params, hummingbird_params
from rotorpy.vehicles.multirotor import Multirotor

from benchmarks.peers.work import CALL, STEPS, Array, circle, manoeuvre, step_seconds

STEP = CALL / STEPS


def _hovering(airframe: dict[str, Any], weight: float) -> dict[str, Array]:
    state = {name: np.zeros(3) for name in ("x", "v", "w", "wind")}
    speed = np.sqrt(weight / 4 / airframe["k_eta"])
    return state | {"q": np.array([0.0, 0.0, 0.0, 1.0]), "rotor_speeds": np.full(4, speed)}


@cache
def _lap() -> Callable[[], Array]:
    """Its quickest: no aerodynamics, and a single step of its lowest-order integrator."""
    airframe, course = crazyflie_params.quad_params, circle(1)[:, 0]
    quickest = {"method": "RK23", "first_step": STEP, "rtol": 1.0, "atol": 1.0}
    vehicle = Multirotor(
        airframe, control_abstraction="cmd_ctatt", aero=False, integrator_kwargs=quickest
    )
    controller = SE3Control(airframe)
    state = _hovering(airframe, airframe["mass"] * vehicle.g) | {"x": course[0, 0]}

    def lap() -> Array:
        nonlocal state
        for position, velocity, acceleration in course:
            wanted = {"x": position, "x_dot": velocity, "x_ddot": acceleration}
            command = controller.update(0.0, state, wanted | {"yaw": 0.0, "yaw_dot": 0.0})
            for _ in range(STEPS):
                state = vehicle.step(state, command, STEP)
        return state["x"]

    return lap


def fly() -> float:
    return step_seconds(_lap(), 1)


def open_loop(gravity: float, motor_lag: float, yaw_torque_ratio: float) -> Array:
    """Position and attitude of its own Hummingbird after each step, in a vacuum."""
    airframe = hummingbird_params.quad_params
    airframe = airframe | {"tau_m": motor_lag, "k_m": yaw_torque_ratio * airframe["k_eta"]}
    exact = {"method": "RK45", "rtol": 1e-9, "atol": 1e-9}
    vehicle = Multirotor(
        airframe, control_abstraction="cmd_motor_thrusts", aero=False, integrator_kwargs=exact
    )
    weight, path = airframe["mass"] * gravity, []
    vehicle.weight, state = np.array([0.0, 0.0, -weight]), _hovering(airframe, weight)
    for shares in manoeuvre():
        state = vehicle.step(state, {"cmd_motor_thrusts": shares * weight / 4}, STEP)
        path.append([*state["x"], *state["q"]])
    return np.array(path)
