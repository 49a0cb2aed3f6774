# One Crazyflie flies a minimum-snap trajectory through waypoints.
version: 1
vehicles:
  - {name: a, model: crazyflie, start: [0, 0, 0]}
task:
  kind: trajectory
  waypoints:
    - [0, 0, 1]
    - [1, 1, 1.3]
    - [2, 0, 1.6]
    - [1, -1, 1.3]
    - [-1, 1, 0.9]
    - [-2, 0, 0.7]
    - [-1, -1, 0.9]
    - [0, 0, 1]
  settle: 1
sim:
  imperfections: typical
