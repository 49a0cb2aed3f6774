time: {column: t, unit: s}
position: {columns: [x, y, z], unit: m}
load_position: {columns: [load_x, load_y, load_z], unit: m}
reference_velocity: {columns: [vx, vy, vz], unit: m/s}
position_noise: 0.001
