# Fitted to 25 s of runs/identify-20261220-000741/flight.mcap
version: 1
mass: 0.5
inertia: [0.00365, 0.00368, 0.00703]
arm: 0.17
radius: 0.27
motor_thrust: 3.5
yaw_torque_ratio: 0.024
horizontal_lag: {delay: 0.047, time_constant: 0.12}  # fitted
vertical_lag: {delay: 0.0, time_constant: 0.034}  # fitted
thrust_gain: 1.0  # fitted
drag: 0.448  # fitted
downwash: 0.65
battery_cells: 3
flight_time: 900.0
firmware: px4
