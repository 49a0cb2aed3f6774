"""The push of one vehicle's wake on those below it."""

import math

import numpy as np

from flight.kernel import kernel
from flight.neighbours import grid_of, near
from flight.records import Rows
from flight.vectors import clip, norm, norm_xy, sub, vec
from sim.bodies import thrust_of

# The wake is a Gaussian jet that widens and weakens below a vehicle. Its constants are guesses.
WAKE_STRENGTH = 0.6  # of the upper vehicle's lift, on an equal vehicle just below it
WAKE_SPREAD = 0.1  # m of width for each m of drop
WAKE_REACH = 5.0  # radii sideways beyond which it is ignored


@kernel
def update_downwash(bodies: Rows) -> None:
    widest = 0.0
    for index in range(len(bodies)):
        widest = max(widest, bodies[index]["radius"])
    reach, found = WAKE_REACH * widest, np.empty(len(bodies), np.int64)
    grid = grid_of(bodies["position"], np.zeros(len(bodies)), reach)
    for index in range(len(bodies)):
        lower = bodies[index]
        lower["downwash"] = 0.0
        for slot in range(near(grid, vec(lower["position"]), reach, found)):
            upper = bodies[found[slot]]
            offset = sub(vec(upper["position"]), vec(lower["position"]))
            if offset[2] <= 0.0:
                continue
            lift = thrust_of(upper) / upper["mass"]
            width = upper["radius"] + WAKE_SPREAD * offset[2]
            core = (upper["radius"] / width) ** 2 * math.exp(-((norm_xy(offset) / width) ** 2))
            size = clip(upper["radius"] / lower["radius"], 0.0, 2.0)
            overhead = offset[2] / max(norm(offset), 1e-9)  # no wake beside a vehicle
            lower["downwash"] += WAKE_STRENGTH * lift * core * size * overhead
