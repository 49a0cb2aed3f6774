"""Feeds the comparison of each vehicle's senses, and the judging of its battery."""

from estimation.adaptation import FELT_AFTER, feels_load
from estimation.agreement import add_sample, compare
from estimation.battery import resting_voltage
from estimation.response import asked_thrust
from flight.actuation import true_thrust
from flight.kernel import kernel
from flight.records import GRAVITY, Rows
from flight.vectors import add_scaled, norm_xy, quat, rotate, up_of, vec

SHAKY = 0.6  # m/s^2 of noise at which a force across the thrust counts half; tilt shows most


@kernel
def cross_check(
    now: float,
    poses: Rows,
    fleet: Rows,
    stated: Rows,
    tunings: Rows,
    states: Rows,
    histories: Rows,
    agreements: Rows,
    estimates: Rows,
) -> None:
    """Set what the commands, the accelerometer, the tracker and the battery say of each other."""
    trust = 1.0 / (1.0 + (tunings[0]["accelerometer_noise"] / SHAKY) ** 2)
    for index in range(len(fleet)):
        state, agreement, estimate = states[index], agreements[index], estimates[index]
        sensed, vehicle, history = state["vehicle"], fleet[index], histories[index]
        estimate["thrust"] = true_thrust(vehicle, asked_thrust(history, vehicle, now)[1])
        if estimate["tracked"] and estimate["pose_silence"] == 0.0:
            x, y, _ = up_of(quat(poses[index]["attitude"]))
            centre = add_scaled(vec(sensed["raw_position"]), (x, y, 0.0), -sensed["marker_height"])
            add_sample(agreement["seen"], sensed["raw_stamp"], centre)
        if estimate["reporting"] and estimate["telemetry_age"] == 0.0:
            stamp, force = sensed["telemetry_stamp"], vec(sensed["specific_force"])
            steady = (trust * force[0], trust * force[1], force[2])
            add_sample(
                agreement["felt"], stamp, rotate(quat(sensed["orientation"]["onboard"]), steady)
            )
            asked = (
                stated[index]["thrust_gain"] * asked_thrust(history, vehicle, stamp - FELT_AFTER)[1]
            )
            add_sample(agreement["told"], stamp, (asked, force[2], norm_xy(steady)))
            effort = estimate["thrust"] / GRAVITY
            estimate["resting_voltage"] = resting_voltage(
                state["battery"], stamp, sensed["voltage"], effort, vehicle["battery_cells"]
            )
        if not estimate["airborne"] or feels_load(state["load"], vec(estimate["position"])):
            state["free_since"] = now + sensed["pose_latency"]
        compare(
            agreement,
            state["powered"],
            now - state["free_since"],
            vehicle["is_px4"],
            tunings[0],
            estimate,
        )
