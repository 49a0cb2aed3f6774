"""The moving mean and variance of the acceleration that the stated airframe does not explain.

The window is long, for little noise, and starts again whenever a short average shows a change.
"""

import math

from flight.kernel import kernel
from flight.records import NUMBER, VECTOR, Row, record
from flight.vectors import Vec, blend, norm, put, sub, vec

DISTURBANCE = record(
    mean=VECTOR,
    recent=VECTOR,
    spread=VECTOR,  # variance of single samples, with the accelerometer's noise in it
    window=NUMBER,
    settled_thrust=VECTOR,
    manoeuvring=NUMBER,
)

WINDOW = 1.2  # s
RECENT = 0.12  # s
GUST = 0.02  # s for which a gust is taken to last
CHANGE_SIGMAS = 4.0
SMALLEST_CHANGE = 0.15  # m/s^2
MODEL_ERROR = 0.5  # share of a change in thrust that the model may miss, as when motors saturate
HARD_MANOEUVRE = 3.0  # m/s^2 of change in thrust at which a sample counts half
MANOEUVRE_MEMORY = 0.3  # s


@kernel
def update_mean(state: Row, residual: Vec, thrust: Vec, dt: float) -> None:
    quick = min(dt / RECENT, 1.0)
    state["window"] = min(state["window"] + dt, WINDOW)
    if state["window"] <= dt:
        put(state["settled_thrust"], thrust)
    put(state["settled_thrust"], blend(vec(state["settled_thrust"]), thrust, quick))
    fading = state["manoeuvring"] * math.exp(-dt / MANOEUVRE_MEMORY)
    state["manoeuvring"] = max(fading, norm(sub(thrust, vec(state["settled_thrust"]))))

    gain = min(dt / max(state["window"], 0.5 * RECENT), 1.0)
    put(state["recent"], blend(vec(state["recent"]), residual, max(quick, gain)))
    trust = 1.0 / (1.0 + (state["manoeuvring"] / HARD_MANOEUVRE) ** 2)
    put(state["mean"], blend(vec(state["mean"]), residual, gain * trust))
    for axis in range(3):
        noise = math.sqrt(state["spread"][axis] * max(dt, GUST) / (2.0 * RECENT))
        allowed = SMALLEST_CHANGE + CHANGE_SIGMAS * noise + MODEL_ERROR * state["manoeuvring"]
        if abs(state["recent"][axis] - state["mean"][axis]) > allowed:
            put(state["mean"], vec(state["recent"]))
            state["window"] = min(state["window"], 0.5 * RECENT)


@kernel
def update_spread(state: Row, residual: Vec, dt: float) -> None:
    gain = min(dt / WINDOW, 1.0)
    for axis in range(3):
        # About the short average, so that a step in the mean does not read as turbulence.
        # The cap does the same for a single knock.
        deviation = residual[axis] - state["recent"][axis]
        sample = min(deviation * deviation, 1.0 + 16.0 * state["spread"][axis])
        state["spread"][axis] += gain * (sample - state["spread"][axis])
