# Bring a load over a ground robot that drives to meet it, with no meeting point given.
version: 1
arena: {min: [-5, -5, 0], max: [5, 5, 3]}
vehicles:
  - name: a
    model: hummingbird
    start: [-3, -2, 0]
    load: {mass: 0.045, cable: 0.62}
  - name: rover
    model: rover
    start: [3, 2, 0]
task:
  kind: rendezvous
  timeout: 30
  settle: 3
sim:
  imperfections: typical
  disturbance: {mean: [1, 1, 1], std: 1}   # m/s^2 on each axis; it pushes the rover too
