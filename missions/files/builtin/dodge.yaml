# Cross a crowd of obstacles that change speed and course at random.
version: 1
arena: {min: [-7, -5, 0], max: [7, 5, 3]}
vehicles:
  - {name: a, model: crazyflie, start: [6, 0, 0], goal: [-6, 0, 1.4]}
task:
  kind: dodge
  timeout: 60
  settle: 1
sim:
  imperfections: typical
  crowd: {count: 30, radius: 0.5, height: 1.4}   # as dense as the paper's 900 obstacles
