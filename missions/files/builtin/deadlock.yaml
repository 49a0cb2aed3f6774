# Nine teammates hover in a ring round a tenth, which freezes and asks them for room.
version: 1
arena: {min: [-4, -4, 0], max: [4, 4, 0.9]}  # too low to pass over or under anyone
vehicles:
  - {name: inside, start: [0, 0, 0], goal: [3, 0.4, 0.5]}
  - {name: ring1, start: [0.75, 0, 0], goal: [0.75, 0, 0.5]}
  - {name: ring2, start: [0.57, 0.48, 0], goal: [0.57, 0.48, 0.5]}
  - {name: ring3, start: [0.13, 0.74, 0], goal: [0.13, 0.74, 0.5]}
  - {name: ring4, start: [-0.37, 0.65, 0], goal: [-0.37, 0.65, 0.5]}
  - {name: ring5, start: [-0.7, 0.26, 0], goal: [-0.7, 0.26, 0.5]}
  - {name: ring6, start: [-0.7, -0.26, 0], goal: [-0.7, -0.26, 0.5]}
  - {name: ring7, start: [-0.38, -0.65, 0], goal: [-0.38, -0.65, 0.5]}
  - {name: ring8, start: [0.13, -0.74, 0], goal: [0.13, -0.74, 0.5]}
  - {name: ring9, start: [0.57, -0.48, 0], goal: [0.57, -0.48, 0.5]}
task:
  kind: navigate
  settle: 1
sim:
  imperfections: typical
