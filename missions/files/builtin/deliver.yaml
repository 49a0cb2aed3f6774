# Carry a load through a door in gusts, set it on a table, let go of it, and fly back.
version: 1
arena: {min: [-4, -3, 0], max: [4, 3, 3]}
vehicles:
  - name: a
    model: hummingbird
    start: [-3, -1.5, 0]
    load: {mass: 0.1, cable: 0.62, goal: [2.5, -1.2, 0.6], release: true}
obstacles:
  - box: {min: [-0.05, -3, 0], max: [0.05, 0.2, 3]}    # a wall,
  - box: {min: [-0.05, 1.4, 0], max: [0.05, 3, 3]}
  - box: {min: [-0.05, 0.2, 2], max: [0.05, 1.4, 3]}   # with a door of 1.2 by 2 m
  - cylinder: {base: [-1.7, -0.4, 0], radius: 0.15, height: 3}
  - cylinder: {base: [1.5, 0.1, 0], radius: 0.15, height: 3}
  - box: {min: [2.1, -1.6, 0], max: [2.9, -0.8, 0.6]}  # the table
task:
  kind: deliver
sim:
  imperfections: typical
  disturbance: {std: 0.3, correlation: 1, on_load: 1}   # m/s^2, in gusts that last 1 s
