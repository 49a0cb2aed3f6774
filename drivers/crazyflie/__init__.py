"""The Crazyflie driver, on cflib."""
