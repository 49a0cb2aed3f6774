"""minsnap-trajectories goes through waypoints at given times, from rest to rest."""

from functools import partial

import minsnap_trajectories as peer
import numpy as np

from benchmarks.peers.work import Array, seconds_a_call


def solve(points: Array, times: Array, samples: Array) -> tuple[float, Array]:
    """Its CPU time, and the positions at the times `samples`."""
    rest = dict.fromkeys(("velocity", "acceleration", "jerk"), np.zeros(3))
    waypoints = [
        peer.Waypoint(t, point, **(rest if t in times[[0, -1]] else {}))
        for t, point in zip(times, points, strict=True)
    ]
    work = partial(peer.generate_trajectory, waypoints, degree=7, num_continuous_orders=4)
    positions = peer.compute_trajectory_derivatives(work(), samples, 1)[0]
    return seconds_a_call(work), positions
