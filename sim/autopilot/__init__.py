"""A real PX4, as SITL or on a board, flying a simulated body."""
