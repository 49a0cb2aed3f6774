"""Fly a circle with your own controller. Estimation, safety and the log come with it."""

import numpy as np

from volary import Scene, fly


class Circle:
    """A PD controller with feed-forward, round a circle of 0.5 m radius at 1 rad/s."""

    def command(self, scene: Scene) -> np.ndarray:
        (state,) = scene.vehicles
        outward = 0.5 * np.array([np.cos(scene.t), np.sin(scene.t), 0])
        along = np.cross([0, 0, 1], outward)
        error = outward + np.array([0, 0, 1]) - state.position
        return -outward + 6 * error + 4 * (along - state.velocity)


with fly({"vehicles": [{"name": "a", "start": [0.5, 0, 0]}]}) as drone:
    drone.take_off(1.0)
    drone.run(Circle(), duration=2 * np.pi)
    print("After one turn it is at", drone.state.position.round(2))
    drone.land()
