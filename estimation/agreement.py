"""Whether a vehicle's commands, its accelerometer and its tracked body tell of the same motion.

It uses the vehicle's own attitude and nothing that a filter has made of the data, since a filter
bends to a wrong set-up. The three are put on one grid of times and through one band-pass filter.
"""

import cmath
import math

from flight.kernel import kernel
from flight.records import FLAG, GRAVITY, INDEX, NUMBER, PAIR, VECTOR, Row, record
from flight.vectors import Vec, add_scaled, blend, clip, put, scale, sub, vec

STEP = 0.02  # s
SLOTS = 64
SPAN = 6  # steps between the samples of a difference; it passes about 1 to 4 Hz

SERIES = record(
    values=("f8", (SLOTS, 3)),
    last=VECTOR,
    stamp=NUMBER,
    interval=NUMBER,
    newest=INDEX,
    unbroken_from=INDEX,
)
AGREEMENT = record(
    seen=SERIES,  # the tracked position
    felt=SERIES,  # the specific force, turned by the onboard attitude
    told=SERIES,  # the thrust that was asked for, the thrust felt, and the force felt across it
    compared=INDEX,
    smoothed=("f8", (2, 3)),  # seen and felt, after the filter
    # Fading sums of the filtered signals. The level ones are complex numbers.
    cross=PAIR,
    seen_energy=NUMBER,  # without the tracker's noise
    felt_energy=NUMBER,
    thrust_energies=PAIR,  # asked and felt
    thrust_means=VECTOR,  # as `told`, unfiltered
    # Its height and speed by the accelerometer, drawn slowly towards the tracked ones.
    height=NUMBER,
    climb=NUMBER,
    gravity=NUMBER,  # as the accelerometer reads it
    rested=NUMBER,  # s over which that is a mean
    following=FLAG,
)

SMOOTHING = 0.4  # of a step
NOISE_GAIN = 2 * 18 / (SPAN * STEP) ** 4 * SMOOTHING / (2 - SMOOTHING)  # of variance, on two axes
NOISE_TIME = 0.1  # s for which filtered noise stays alike
LONGEST_GAP = 0.13  # s
MEMORY = 1.0  # s
THRUST_MEMORY = 0.35  # s
HEIGHT_BANDWIDTH = 3.0  # rad/s
GRAVITY_TIME = 0.5  # s
HEIGHT_DOUBT = 0.6  # s^1.5; three standard deviations of that height, over the noise's density
STEEPEST_CURVE = 1.8  # the power of its command that a PX4's thrust goes with


@kernel
def add_sample(series: Row, stamp: float, value: Vec) -> None:
    before, newest = series["stamp"], math.floor(stamp / STEP)
    if stamp <= before:
        return
    if before > 0.0 and stamp - before < LONGEST_GAP:
        series["interval"] += 0.2 * (stamp - before - series["interval"])
        for slot in range(series["newest"] + 1, newest + 1):
            share = (slot * STEP - before) / (stamp - before)
            put(series["values"][slot % SLOTS], blend(vec(series["last"]), value, share))
    else:
        series["unbroken_from"] = newest + 1
    series["stamp"], series["newest"] = stamp, newest
    put(series["last"], value)


@kernel
def _at(series: Row, slot: int) -> Vec:
    return vec(series["values"][slot % SLOTS])


@kernel
def _change_seen(series: Row, slot: int) -> Vec:
    """The change of acceleration in a span, as the third difference of positions."""
    outer = sub(_at(series, slot), _at(series, slot - 3 * SPAN))
    inner = sub(_at(series, slot - SPAN), _at(series, slot - 2 * SPAN))
    return scale(add_scaled(outer, inner, -3.0), 1.0 / (SPAN * STEP) ** 2)


@kernel
def _change_felt(series: Row, slot: int) -> Vec:
    """The same from accelerations, of which a second difference is a triangular mean."""
    total = (0.0, 0.0, 0.0)
    for back in range(1, 2 * SPAN):
        change = sub(_at(series, slot - back), _at(series, slot - back - SPAN))
        total = add_scaled(total, change, (SPAN - abs(back - SPAN)) / SPAN**2)
    return total


@kernel
def _follow_height(state: Row, slot: int, powered: bool) -> float:
    """How much higher it feels than it is seen."""
    felt, seen = _at(state["felt"], slot)[2], _at(state["seen"], slot)[2]
    if not powered:
        state["rested"] = min(state["rested"] + STEP, GRAVITY_TIME)
        state["gravity"] += (felt - state["gravity"]) * STEP / state["rested"]
    if not (powered and state["following"]):
        state["height"], state["following"] = seen, True
        state["climb"] = (seen - _at(state["seen"], slot - SPAN)[2]) / (SPAN * STEP) * powered
    excess = state["height"] - seen
    push = felt - state["gravity"] - HEIGHT_BANDWIDTH**2 * excess
    state["height"] += STEP * (state["climb"] + 0.5 * STEP * push - 1.4 * HEIGHT_BANDWIDTH * excess)
    state["climb"] += STEP * push
    return excess


@kernel
def _accumulate(state: Row, slot: int, powered: bool, free_for: float, noise: float) -> None:
    """`free_for` is how long nothing but its thrust and the air has held it up."""
    kept, step = (1.0 - STEP / MEMORY) * powered, STEP * powered
    a, b = state["smoothed"][0], state["smoothed"][1]
    put(a, blend(vec(a), _change_seen(state["seen"], slot), SMOOTHING))
    put(b, blend(vec(b), _change_felt(state["felt"], slot), SMOOTHING))
    seen, felt, cross = complex(a[0], a[1]), complex(b[0], b[1]), state["cross"]
    product = seen * felt.conjugate()
    put(cross, (kept * cross[0] + step * product.real, kept * cross[1] + step * product.imag))
    state["seen_energy"] = kept * state["seen_energy"] + step * (
        abs(seen) ** 2 - NOISE_GAIN * noise**2
    )
    state["felt_energy"] = kept * state["felt_energy"] + step * abs(felt) ** 2

    told, energies, means = (
        _change_felt(state["told"], slot),
        state["thrust_energies"],
        state["thrust_means"],
    )
    step *= free_for > 3 * SPAN * STEP
    put(
        energies,
        (kept * energies[0] + step * told[0] ** 2, kept * energies[1] + step * told[1] ** 2),
    )
    if free_for > 0.0:
        put(means, blend(vec(means), _at(state["told"], slot), STEP / THRUST_MEMORY))


@kernel
def _thrust_scale(state: Row, is_px4: bool) -> float:
    """Its thrust at the command of a hover, over its weight; 1 until there is a measurement."""
    (asked, felt, across), energies = vec(state["thrust_means"]), state["thrust_energies"]
    if asked <= 0.0 or felt <= 0.0:
        return 1.0
    error, power = math.log(felt / asked), 1.0
    if is_px4 and energies[0] > 0.0:
        power = clip(math.sqrt(energies[1] / energies[0]) * asked / felt, 1.0, STEEPEST_CURVE)
    error *= power
    doubt = max(across / felt - 0.5 / GRAVITY, 0.0)  # a wind that pushes may well lift too
    return math.exp(error - clip(error, -doubt, doubt))


@kernel
def compare(
    state: Row, powered: bool, free_for: float, is_px4: bool, tuning: Row, estimate: Row
) -> None:
    """Take in the times for which all three have values, and publish the findings."""
    seen, felt = state["seen"], state["felt"]
    newest = min(seen["newest"], felt["newest"])
    oldest = max(
        seen["unbroken_from"],
        felt["unbroken_from"],
        max(seen["newest"], felt["newest"]) - SLOTS + 1,
    )
    if state["compared"] < oldest + SPAN:
        state["following"], state["compared"], estimate["unseen_climb"] = False, oldest + SPAN, 0.0
    noise = tuning["position_noise"]
    doubt = (
        HEIGHT_DOUBT * tuning["accelerometer_noise"] * math.sqrt(max(felt["interval"], STEP))
        + 3.0 * noise
    )
    for slot in range(state["compared"] + 1, newest + 1):
        state["compared"], excess = slot, _follow_height(state, slot, powered)
        estimate["unseen_climb"] = excess - clip(excess, -doubt, doubt)
        if slot - 3 * SPAN >= oldest:
            _accumulate(state, slot, powered, free_for, noise)
    cross = complex(state["cross"][0], state["cross"][1])
    sizes = math.sqrt(max(state["seen_energy"], 1e-9)), math.sqrt(max(state["felt_energy"], 1e-9))
    estimate["excitation"], estimate["heading_error"] = state["felt_energy"], cmath.phase(cross)
    estimate["heading_doubt"] = noise * math.sqrt(0.5 * NOISE_GAIN * NOISE_TIME) / sizes[1]
    # Raised markers change the size of what is seen, so only a gross difference in it counts.
    alike = min(3.0 * min(sizes) / max(sizes), 1.0)
    estimate["coherence"] = min(abs(cross) / (sizes[0] * sizes[1]), 1.0) * alike
    estimate["thrust_scale"] = _thrust_scale(state, is_px4)
