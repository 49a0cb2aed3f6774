"""The PX4 driver, on pymavlink."""
