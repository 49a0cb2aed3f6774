"""Flies through the real drivers, client libraries and sockets."""

import io

import numpy as np
import pytest

from missions.flying import backends
from missions.lab.preflight import checked_lab
from tests.helpers import Trace

STEP = 1.5  # m/s^2
STEP_TIME = 0.5  # s
STEP_EVERY = 2.0  # s


def fly_in_lab(lab, mission, also=None, **options):
    """`also(session, tick)` is called after every tick."""
    with checked_lab(lab, mission, io.StringIO()) as session:
        hook = also and (lambda flight, tick: also(session, tick))
        return Trace(mission, also=hook, backend=backends.real(mission, session), **options)


def needs_motioncapture():
    pytest.importorskip("motioncapture", reason="motioncapture has no wheel for this platform")


def acceleration_steps(centres):
    """Hover, with an open-loop step along x, then y, then z."""

    def behave(t, estimates):
        axis, since = divmod(t - STEP_EVERY, STEP_EVERY)
        wanted = 7 * (centres - estimates["ahead_position"]) - 4.5 * estimates["ahead_velocity"]
        if 0 <= axis < 3 and since < STEP_TIME:
            wanted[:, int(axis)] = STEP
        return wanted

    return behave


def step_response(trace, index, axis):
    """The acceleration on each axis late in a step, over what was asked for."""
    end = trace.t[trace.in_task][0] + STEP_EVERY * (axis + 1) + STEP_TIME
    late = (trace.t > end - 0.2) & (trace.t < end + 0.05)
    return np.polyfit(trace.t[late], trace.estimates["velocity"][late, index], 1)[0] / STEP
