# Four vehicles cross at constant speed and share the detours; then a person walks in.
version: 1
vehicles:
  - {name: north, model: crazyflie, start: [0.3, 3, 0], goal: [-0.3, -3, 1.2]}
  - {name: south, model: crazyflie-brushless, start: [-0.3, -3, 0], goal: [0.3, 3, 1.2]}
  - {name: east, model: crazyflie, start: [3, 0, 0], goal: [-3, 0.5, 1]}
  - {name: west, model: crazyflie, start: [-3, 0.5, 0], goal: [3, 0, 1.5]}
obstacles:
  - box: {min: [-2.4, -2.4, 0], max: [-2, -2, 3]}
  - person: {name: visitor, radius: 0.3, start: [7.5, 1.7, 0], velocity: [-0.9, 0, 0]}
task:
  kind: cooperative
  settle: 1
sim:
  imperfections: typical
  disturbance: {mean: [0.5, 0, 0], std: 0.3}
