"""The parameters with which a real PX4 flies a simulated body. All others keep their defaults."""

from flight.records import GRAVITY, Row
from sim.autopilot.bridge import RELEASE_OUTPUT
from sim.standins.px4_flight import indoor_parameters
from sim.standins.px4_release import FIRST_ACTUATOR

# PX4's rotors 0 to 3: forward, right, and 1 for one that turns counter-clockwise from above.
ROTORS = ((1, 1, 1), (-1, -1, 1), (1, -1, -1), (-1, 1, -1))


def hover_command(body: Row) -> float:
    """As a lab would have set it from the stated mass, with no load."""
    share = body["stated_mass"] * GRAVITY * body["thrust_gain"] / (4 * body["motor_thrust"])
    return float(share ** (1 / body["thrust_curve"]))


def parameters_for(body: Row, tracked: bool, is_board: bool = False) -> dict[str, float]:
    values = indoor_parameters(tracked)
    del values["MPC_ACC_DECOUPLE"]  # v1.14 lacks it, and the driver allows for either value
    values["MPC_THR_HOVER"] = round(hover_command(body), 3)
    values["BAT1_N_CELLS"] = int(body["battery_cells"])
    values["SDLOG_MODE"] = -1  # SITL waits for its logger before each motor command
    if tracked:
        values |= {"EKF2_EV_NOISE_MD": 1, "EKF2_EVP_NOISE": 0.02, "EKF2_EVA_NOISE": 0.05}
    if body["has_load"]:  # not a gripper, which a build without its module would hold open
        values[f"{'HIL_ACT' if is_board else 'PWM_MAIN'}_FUNC{RELEASE_OUTPUT}"] = FIRST_ACTUATOR
    lever = round(float(body["lever"]), 4)
    for number, (forward, right, spin) in enumerate(ROTORS):
        values[f"CA_ROTOR{number}_PX"] = forward * lever
        values[f"CA_ROTOR{number}_PY"] = right * lever
        values[f"CA_ROTOR{number}_KM"] = spin * float(body["yaw_torque_ratio"])
    return values
