"""The PX4 stand-in's two servos: a gripper, and actuator 1. Either lets go of its load."""

import math
from collections.abc import Callable, Sequence

ACCEPTED, BUSY, DENIED, FAILED, IN_PROGRESS, CANCELLED = 0, 1, 2, 4, 5, 6
RELEASE, GRAB = 0, 1
GRIPPER, FIRST_ACTUATOR = 430, 301  # functions of an output
SHORT, MIDDLE, LONG = 1000, 1500, 2000  # microseconds of a pulse


class Px4Servos:
    """The servo on AUX 1 opens on short pulses, and the one on AUX 2 on long ones."""

    def __init__(self, parameters: dict[str, float], answer: Callable[[int], None]) -> None:
        """`answer` acknowledges a gripper's command."""
        parameters |= {"PD_GRIPPER_EN": 1, "PD_GRIPPER_TYPE": 0, "PD_GRIPPER_TO": 3.0}
        parameters |= {"COM_PREARM_MODE": 2, "PWM_AUX_REV": 0}
        for n, function, closed in ((1, GRIPPER, LONG), (2, FIRST_ACTUATOR, SHORT)):
            parameters |= {f"PWM_AUX_FUNC{n}": function, f"PWM_AUX_DIS{n}": closed}
            parameters |= {f"PWM_AUX_MIN{n}": SHORT, f"PWM_AUX_MAX{n}": LONG}
        self._parameters, self._answer = parameters, answer
        self._functions = {GRIPPER: 1.0}  # from -1 to 1
        self._action, self._ends_at = GRAB, math.inf

    def grip(self, action: float, t: float) -> None:
        moving = math.isfinite(self._ends_at)
        if not self._parameters.get("PD_GRIPPER_EN", 1):
            return  # its module was never started
        if self._parameters["PD_GRIPPER_TYPE"] < 0:
            self._answer(FAILED)
        elif action not in (RELEASE, GRAB):
            self._answer(DENIED)
        elif action == self._action:
            self._answer(BUSY if moving else ACCEPTED)
        else:
            self._action, self._ends_at = int(action), t + self._parameters["PD_GRIPPER_TO"]
            self._functions[GRIPPER] = 1.0 if action == GRAB else -1.0
            for result in (CANCELLED,) * moving + (IN_PROGRESS,):
                self._answer(result)

    def set_actuators(self, values: Sequence[float]) -> None:
        """As in v1.14, nothing answers this."""
        self._functions |= dict(enumerate(values, FIRST_ACTUATOR))

    def step(self, t: float, armed: bool) -> bool:
        """Whether either is open."""
        if t >= self._ends_at:
            self._ends_at = math.inf
            self._answer(ACCEPTED)
        live = armed or self._parameters["COM_PREARM_MODE"] == 2
        return self._pulse(1, live) < MIDDLE or self._pulse(2, live) > MIDDLE

    def _pulse(self, n: int, live: bool) -> float:
        value = self._functions.get(int(self._parameters[f"PWM_AUX_FUNC{n}"]), math.nan)
        if not (live and math.isfinite(value)):
            return self._parameters[f"PWM_AUX_DIS{n}"]
        return MIDDLE + value * (LONG - MIDDLE)
