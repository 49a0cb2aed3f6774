# One Crazyflie takes off, flies to a point and lands.
version: 1
vehicles:
  - name: a
    model: crazyflie
    start: [0, 0, 0]
    goal: [1, 1, 1]
task:
  kind: goto
sim:
  imperfections: typical
