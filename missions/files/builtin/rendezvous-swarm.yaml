# Eight drones, two with loads, meet at safe spacing and arrive together.
version: 1
arena: {min: [-4, -4, 0], max: [4, 4, 3]}
vehicles:
  - {name: a, model: crazyflie-brushless, start: [-3, -3, 0], load: {mass: 0.005, cable: 0.5}}
  - {name: b, model: crazyflie-brushless, start: [3, 2.5, 0], load: {mass: 0.005, cable: 0.5}}
  - {name: c, model: crazyflie, start: [0.5, -3.2, 0]}
  - {name: d, model: crazyflie, start: [3.2, -1, 0]}
  - {name: e, model: crazyflie, start: [1, 1, 0]}
  - {name: f, model: crazyflie, start: [-1, 3.2, 0]}
  - {name: g, model: crazyflie, start: [-3.2, 1.5, 0]}
  - {name: h, model: crazyflie, start: [-1.5, -0.5, 0]}
task:
  kind: rendezvous
  timeout: 30
  settle: 3
sim:
  imperfections: typical
