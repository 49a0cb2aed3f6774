# Five drones chase a prey along a figure of eight, and keep apart.
version: 1
arena: {min: [-4, -4, 0], max: [4, 4, 3]}
vehicles:
  - {name: a, start: [-3, -3, 0]}
  - {name: b, start: [3, -2, 0]}
  - {name: c, start: [2, 3, 0]}
  - {name: d, start: [-2, 2.5, 0]}
  - {name: e, start: [0, -1.5, 0]}
task:
  kind: pursuit
  prey: lemniscate     # or line, spiral, random, or the name of a tracked obstacle
  prey_speed: 0.5
  timeout: 30
  settle: 15           # s of chase, once it is caught
sim:
  imperfections: typical
