"""The firmware parameters under which a full-state setpoint's acceleration is what is flown."""

from types import MappingProxyType

# Mellinger is the controller that uses the acceleration field. Its own feedback is turned off,
# since it would go round the separation filter and count the disturbance twice.
MANAGED = MappingProxyType(
    {"stabilizer.estimator": 2.0, "stabilizer.controller": 2.0}
    | {f"ctrlMel.k{term}_{axes}": 0.0 for term in "pdi" for axes in ("xy", "z")}
)
POSE_NOISE = MappingProxyType({"locSrv.extPosStdDev": 0.005, "locSrv.extQuatStdDev": 0.05})
FULL_SCALE = 65_535  # the motor command that stands for a motor's thrust limit


def wanted_parameters(mass: float | None, motor_thrust: float | None) -> dict[str, float]:
    wanted = MANAGED | POSE_NOISE
    if mass and motor_thrust:
        # The default massThrust gives a Brushless 1.6 times too much.
        wanted |= {"ctrlMel.mass": mass, "ctrlMel.massThrust": FULL_SCALE / (4 * motor_thrust)}
    return wanted
