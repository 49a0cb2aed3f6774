"""He, Dong, Song and Sun's hybrid planner: MASAC finds waypoints, and minimum snap smooths them."""
