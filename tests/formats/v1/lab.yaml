# Written by `volary emulate`, and valid while it runs.
version: 1
arena:
  min: [-3.0, -3.0, 0.0]
  max: [3.0, 3.0, 2.5]
tracker: {kind: vicon, host: '127.0.0.1:41467', latency: 0.017, position_noise: 0.0005}
vehicles:
- name: a
  link: udpout://127.0.0.1:51700
  local_port: 36523
  system_id: 1
  body: a
  load: a.load
  start: [-0.6, -0.4, 0.0]
  link_delay: 0.018
  accelerometer_noise: 0.15
rovers:
- name: cart
  link: udpout://127.0.0.1:33111
  local_port: 36774
  system_id: 2
  body: cart
  start: [0.6, 0.4, 0.0]
  link_delay: 0.018
  accelerometer_noise: 0.15
obstacles:
- {name: helmet, body: helmet}
