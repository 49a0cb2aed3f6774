# A load is brought over a rover, with a gap in the tracking on the way.
version: 1
rate: 25
arena: {min: [-3, -3, 0], max: [3, 3, 2.5]}
vehicles:
  - name: a
    model: airframe.yaml
    start: [-0.6, -0.4, 0]
    yaw: 0.5
    load: {mass: 0.045, cable: 0.5, radius: 0.04}
  - {name: cart, model: rover, start: [0.6, 0.4, 0], max_speed: 0.8}
obstacles:
  - sphere: {center: [2, 2, 1], radius: 0.4}
  - box: {min: [-3, 2, 0], max: [-2, 3, 2]}
  - cylinder: {base: [2, -2, 0], radius: 0.2, height: 1.5}
  - {capsule: {start: [-2.5, -2.5, 2], end: [-2, -2.5, 2], radius: 0.1}, vanishes: 5}
  - tracked: {name: helmet, radius: 0.2, start: [0, 2.5, 1.7], velocity: [0.05, 0, 0]}
task:
  kind: rendezvous
  timeout: 20
  settle: 0.5
  tolerance: 0.1
  weights: pearl-policy.json
safety: {margin: 0.12, max_speed: 1.5}
sim:
  disturbance: {mean: [0.3, 0, 0], std: 0.2}
  mocap: {latency: 0.015}
  link: {delay: 0.015}
  faults:
    - {kind: mocap_loss, vehicle: a, at: 3, duration: 0.12}
