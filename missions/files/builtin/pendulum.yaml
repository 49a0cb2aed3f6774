# Raise a leaning pole and balance it in gusty wind: the flying inverted pendulum.
version: 1
arena: {min: [-10, -10, 0], max: [10, 10, 4]}
vehicles:
  - name: a
    model: hummingbird
    start: [0, 0, 0]
    goal: [0, 0, 1]
    pole: {mass: 0.02, length: 1, tilt: 0.17}   # 10 degrees, when its brake lets go
task:
  kind: pendulum
  timeout: 30
  settle: 5
safety: {max_speed: 6, max_acceleration: 8}   # it must get under the pole quickly
sim:
  imperfections: typical
  disturbance: {mean: [1, 1, 1], std: 1}
