# Deliver a load on a cable through strong wind, under PEARL's LSAPA policy.
version: 1
arena: {min: [-4, -4, 0], max: [4, 4, 3]}
vehicles:
  - name: a
    model: hummingbird
    start: [-1, -1, 0]
    goal: [0.5, 0.5, 1.2]
    load: {mass: 0.045, cable: 0.62}
task:
  kind: cargo
  timeout: 30
  settle: 3
sim:
  imperfections: typical
  disturbance: {mean: [2, 2, 2], std: 0.5}   # m/s^2 on each axis, redrawn at 50 Hz
