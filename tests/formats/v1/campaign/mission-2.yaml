version: 1
rate: 50.0
arena:
  min: [-4.0, -4.0, 0.0]
  max: [4.0, 4.0, 3.0]
vehicles:
- name: a
  model:
    mass: 0.029
    inertia: [1.66e-05, 1.67e-05, 2.93e-05]
    arm: 0.046
    radius: 0.07
    motor_thrust: 0.12
    yaw_torque_ratio: 0.007
    horizontal_lag: {delay: 0.05, time_constant: 0.1}
    vertical_lag: {delay: 0.0, time_constant: 0.14}
    thrust_gain: 1.0
    drag: 0.3
    downwash: 0.3
    battery_cells: 1
    flight_time: 420.0
    firmware: crazyflie
  start: [0.0, 0.0, 0.0]
  yaw: 0.0
  goal: [1.0, 1.0, 1.0]
rovers: []
obstacles: []
task: {timeout: 20.0, settle: 3.0, tolerance: 0.05, speed: 1.0, kind: goto}
safety: {margin: 0.15, max_speed: 2.0, max_acceleration: 5.0, mocap_notice: 0.05,
  mocap_hold: 0.2, mocap_descend: 0.5, max_latency: 0.1, load_marker_timeout: 1.0,
  telemetry_timeout: 1.0, low_cell_voltage: 3.35, max_tilt: 1.2, max_disturbance: 4.0,
  max_velocity_error: 1.0, max_swing: 0.8, behaviour_timeout: 0.5, flyaway_distance: 0.5,
  hold_timeout: 5.0}
sim:
  disturbance:
    mean: [0.0, 0.0, 0.0]
    std: 0.0
    rate: 50.0
    start: 0.0
  mocap: {rate: 100.0, latency: 0.02, reports_latency: true, position_noise: 0.0005,
    attitude_noise: 0.005}
  accelerometer: {rate: 100.0, bias: 0.15, noise: 0.05, vibration: 0.2}
  link: {delay: 0.02, loss: 0.01}
  mismatch: {thrust: 1.0, lag: 1.0, drag: 1.0, load_mass: 1.0}
  battery: 1.0
  faults: []
  motions: []
  safety_filter: true
