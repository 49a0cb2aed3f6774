# Eight vehicles on a circle swap to the opposite side. Each plans alone, with RRT-Q^X.
version: 1
vehicles:
  - {name: e, start: [2.5, 0, 0], goal: [-2.5, 0, 1.2]}
  - {name: ne, start: [1.77, 1.77, 0], goal: [-1.77, -1.77, 1.2]}
  - {name: n, start: [0, 2.5, 0], goal: [0, -2.5, 1.2]}
  - {name: nw, start: [-1.77, 1.77, 0], goal: [1.77, -1.77, 1.2]}
  - {name: w, start: [-2.5, 0, 0], goal: [2.5, 0, 1.2]}
  - {name: sw, start: [-1.77, -1.77, 0], goal: [1.77, 1.77, 1.2]}
  - {name: s, start: [0, -2.5, 0], goal: [0, 2.5, 1.2]}
  - {name: se, start: [1.77, -1.77, 0], goal: [-1.77, 1.77, 1.2]}
task:
  kind: navigate
  settle: 1
sim:
  imperfections: typical
  disturbance: {std: 0.2}
