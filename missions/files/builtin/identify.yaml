# Weave gently about one point, so that `volary identify` can fit the airframe.
version: 1
arena: {min: [-1.25, -1.25, 0], max: [1.25, 1.25, 2]}
vehicles:
  - name: a
    model: crazyflie
    start: [0, 0, 0]
    goal: [0, 0, 1.2]
task:
  kind: identify
sim:
  imperfections: typical
