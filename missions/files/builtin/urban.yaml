# Six teammates cross a town among four strangers, and learn which of those will give way.
version: 1
arena: {min: [-4, -4, 0], max: [4, 4, 2.5]}
vehicles:
  - {name: a, start: [-3.4, -3.2, 0], goal: [3.2, 3.3, 1.4]}
  - {name: b, start: [3.4, -3.2, 0], goal: [-3.2, 3.3, 1.0]}
  - {name: c, start: [-3.4, 0.9, 0], goal: [3.4, -0.9, 1.2]}
  - {name: d, model: crazyflie-brushless, start: [3.4, 0.9, 0], goal: [-3.4, -0.9, 1.5]}
  - {name: e, model: crazyflie-brushless, start: [-0.9, 3.4, 0], goal: [0.9, -3.4, 1.1]}
  - {name: f, start: [2.4, 3.4, 0], goal: [-2.4, -3.4, 1.3]}
obstacles:
  - box: {min: [-2.4, -2.4, 0], max: [-1.3, -1.3, 2.5]}
  - box: {min: [1.3, 1.3, 0], max: [2.4, 2.3, 2.5]}
  - box: {min: [1.3, -2.3, 0], max: [2.3, -1.4, 1.5]}
  - cylinder: {base: [-1.9, 1.9, 0], radius: 0.55, height: 2.5}
  - cylinder: {base: [0, 0, 0], radius: 0.3, height: 1.8}
  - capsule: {start: [-1.9, 1.9, 2], end: [1.8, 1.8, 2], radius: 0.15}  # a skyway
  - {box: {min: [-1.3, -1.9, 0], max: [1.3, -1.8, 2.5]}, vanishes: 5}  # a gate that opens
  - {sphere: {center: [2, 0, 1.8], radius: 0.3}, appears: 3, velocity: [-0.2, 0.1, 0]}  # a balloon
  - tracked: {name: blind1, radius: 0.1, start: [-2.8, -0.6, 1.1]}
  - tracked: {name: blind2, radius: 0.1, start: [0.6, 2.8, 1.3]}
  - tracked: {name: wary1, radius: 0.1, start: [2.8, -0.3, 1.1]}
  - tracked: {name: wary2, radius: 0.1, start: [-0.6, 1.0, 1.2]}
task:
  kind: navigate
  timeout: 45
  settle: 5
sim:
  imperfections: typical
  disturbance: {std: 0.2}
  motions:
    - {body: blind1, level: 0, at: 2, goals: [[2.6, -0.7, 1.2], [-2.6, 0.6, 1.2], [1, 0.8, 1.2]]}
    - {body: blind2, level: 0, at: 2, goals: [[0.7, -2.6, 1.2], [-0.7, 2.6, 1.2], [-0.7, -1, 1.2]]}
    - {body: wary1, level: 1, at: 2, goals: [[-2.6, -0.6, 1.2], [2.6, 0.5, 1.2], [-2, 0, 1.2]]}
    - {body: wary2, level: 1, at: 2, goals: [[0.6, -1.2, 1.2], [0.5, 2.6, 1.2], [0, -2.5, 1.2]]}
