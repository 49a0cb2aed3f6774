# Four vehicles head straight for each other, and the separation filter keeps them apart.
version: 1
vehicles:
  - {name: north, model: crazyflie, start: [0, 2, 0], goal: [0, -2, 1.2]}
  - {name: south, model: crazyflie-brushless, start: [0, -2, 0], goal: [0, 2, 1.2]}
  - {name: east, model: crazyflie, start: [2, 0, 0], goal: [-2, 0, 1.2]}
  - name: west
    model: hummingbird
    start: [-2, 0, 0]
    goal: [2, 0, 1.2]
    load: {mass: 0.045, cable: 0.62}
obstacles:
  - sphere: {center: [2, 2, 1], radius: 0.4}
  - box: {min: [-3, 2, 0], max: [-2, 3, 3]}
task:
  kind: goto
  settle: 1
sim:
  imperfections: typical
  disturbance: {mean: [0.5, 0, 0], std: 0.3}
