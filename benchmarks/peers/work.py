"""The work that both sides are given, and how it is timed. It needs NumPy alone."""

import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

CALL = 0.01  # s between calls from Python
STEPS = 5  # of physics and onboard control in a call
LAP = 400  # calls
RADIUS, HEIGHT = 0.3, 1.0  # m, of the circle
ON_COURSE = 0.2  # m from the circle, within which a simulator has really flown it
SHORTEST_TIMING = 0.1  # s of CPU

MOTOR_SIGNS = np.array(  # of collective thrust, roll, pitch and yaw on each motor
    [[1, 1, 1, 1], [1, -1, -1, 1], [-1, -1, 1, 1], [1, -1, 1, -1]]
)


def seconds_a_call(work: Callable[[], object]) -> float:
    began, calls = time.process_time(), 0
    while (spent := time.process_time() - began) < SHORTEST_TIMING or not calls:
        work()
        calls += 1
    return spent / calls


def places(count: int) -> Array:
    """A 1 m grid on the floor."""
    side = int(np.ceil(np.sqrt(count)))
    return np.array([(*divmod(index, side), 0.0) for index in range(count)])


def circle(count: int) -> Array:
    """Position, velocity and acceleration above each place, indexed [call, vehicle, which]."""
    rate = 2 * np.pi / (LAP * CALL)
    turns = RADIUS * np.exp(1j * rate * CALL * np.arange(LAP))[:, None] * (1j * rate) ** np.r_[:3]
    course = np.stack([turns.real, turns.imag, np.zeros(turns.shape)], axis=2)
    course = np.repeat(course[:, None], count, axis=1)
    course[:, :, 0] += places(count) + np.array([0.0, 0.0, HEIGHT])
    return course


def step_seconds(lap: Callable[[], Array], count: int) -> float:
    """CPU time of one vehicle's step. `lap` flies the circle and returns the last positions."""
    last: list[Array] = []
    seconds = seconds_a_call(lambda: last.append(lap()))
    error = np.linalg.norm(last[-1].reshape(-1, 3) - circle(count)[-1, :, 0], axis=1).max()
    assert error < ON_COURSE, f"{error:.2f} m off the circle"
    return seconds / (LAP * STEPS * count)


def manoeuvre() -> Array:
    """Each motor's command over its thrust in a hover, for every step of 2 s with no feedback."""
    t = np.arange(1000)[:, None] * CALL / STEPS
    sizes, rates = np.array([0.1, 0.015, 0.01, 0.1]), np.array([2.0, 5.0, 4.0, 3.0])  # rad/s
    return 1.0 + sizes * np.cos(rates * t) @ MOTOR_SIGNS
