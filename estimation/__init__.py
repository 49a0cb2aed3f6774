"""Vehicle, load and disturbance estimates from poses and accelerometers.

Internal: any name here may change. Programs import from `missions` and `planning`.
"""
