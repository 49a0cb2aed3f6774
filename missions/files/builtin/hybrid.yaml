# Six Crazyflies swap sides on trajectories planned by MASAC and minimum snap.
version: 1
vehicles:
  - {name: a, start: [-3, -2.25, 0], goal: [3, 2.25, 1.2]}
  - {name: b, start: [-3, -1.35, 0], goal: [3, 1.35, 1.2]}
  - {name: c, start: [-3, -0.45, 0], goal: [3, 0.45, 1.2]}
  - {name: d, start: [-3, 0.45, 0], goal: [3, -0.45, 1.2]}
  - {name: e, start: [-3, 1.35, 0], goal: [3, -1.35, 1.2]}
  - {name: f, start: [-3, 2.25, 0], goal: [3, -2.25, 1.2]}
task:
  kind: hybrid
  settle: 1
sim:
  imperfections: typical
