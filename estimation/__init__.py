"""Vehicle, load and disturbance estimates from poses and accelerometers."""
