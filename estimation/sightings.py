"""What poses that the filters have refused still show: whose they are, and where that one is."""

from estimation.tuning import JUMP
from flight.faults import bit
from flight.kernel import kernel
from flight.records import Fault, Rows
from flight.vectors import ZERO, Vec, norm, put, sub, vec


@kernel
def claimant(index: int, position: Vec, estimates: Rows) -> int:
    """The vehicle that a pose is likeliest of."""
    nearest = norm(sub(position, vec(estimates[index]["position"])))
    owner, nearest = index, nearest * (nearest > 2.0 * JUMP)
    for other in range(len(estimates) if nearest else 0):
        estimate = estimates[other]
        gap = norm(sub(position, vec(estimate["position"])))
        if estimate["tracked"] and gap < min(nearest, 2.0 * JUMP + 3.0 * estimate["position_std"]):
            owner, nearest = other, gap
    return owner


@kernel
def place_sightings(states: Rows, estimates: Rows) -> None:
    """A refused track still shows how its vehicle moves. One that is another's shows that one."""
    for index in range(len(states)):
        sensed = states[index]["vehicle"]
        leap = ZERO if sensed["reachable"] else vec(sensed["first_offset"])
        put(estimates[index]["sighting"], sub(vec(sensed["raw_position"]), leap))
        put(estimates[index]["sighting_velocity"], vec(sensed["raw_velocity"]))
    for index in range(len(states)):
        sensed, owner = states[index]["vehicle"], states[index]["claimant"]
        if sensed["jumped"] and owner != index:
            estimates[index]["faults"] |= bit(Fault.SWAPPED_IDENTITIES, True)
            mutual = states[owner]["claimant"] == index
            shown = states[owner if mutual else index]["vehicle"]
            put(estimates[index]["sighting"], vec(shown["raw_position"]))
            put(estimates[index]["sighting_velocity"], vec(shown["raw_velocity"]))
