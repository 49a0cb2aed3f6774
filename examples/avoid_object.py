"""Keep a place in the air, and dodge a tracked object that is carried through it.

In a lab, the lab file gives the rigid body of `wand`. The simulator moves it in a straight line.
"""

import math

from volary import fly

wand = {"name": "wand", "radius": 0.25, "start": [-3, 0.15, 1], "velocity": [0.5, 0, 0]}
mission = {"vehicles": [{"name": "a", "start": [0, 0, 0]}], "obstacles": [{"tracked": wand}]}

with fly(mission) as drone:

    def distance() -> float:
        return math.dist(drone.state.position, drone.tracked["wand"].position)

    drone.take_off(1.0)
    drone.run("dodge", goals=[0, 0, 1], timeout=120, wait=False)
    drone.wait_until(lambda: distance() < 1.2, timeout=60)
    print("Here it comes")
    drone.wait_until(lambda: distance() > 1.5, timeout=60)
    drone.land()
