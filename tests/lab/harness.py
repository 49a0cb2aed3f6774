"""Flies through the real drivers, client libraries and sockets."""

import io
import json
import time
from contextlib import suppress

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from estimation.estimator import StateEstimator
from flight.errors import Refusal
from flight.log.reader import LogReader
from missions.flying import backends
from missions.lab.preflight import checked_lab
from tests.helpers import Trace

PATIENCE = 300  # s; only a test that fails waits so long
STEP = 1.5  # m/s^2
STEP_TIME = 0.5  # s
STEP_EVERY = 2.0  # s


def fly_in_lab(lab, mission, also=None, **options):
    """`also(session, tick)` is called after every tick."""
    with checked_lab(lab, mission, io.StringIO()) as session:
        hook = also and (lambda flight, tick: also(session, tick))
        return Trace(mission, also=hook, backend=backends.real(mission, session), **options)


def check_lab(lab, mission=None):
    """The findings of `volary check`, without the seconds that the command takes to start."""
    out = io.StringIO()
    with suppress(Refusal), checked_lab(lab, mission, out, as_json=True):
        pass
    return json.loads(out.getvalue())["findings"]


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def break_the_estimator(monkeypatch, above):
    """A hook for `fly_in_lab`, which makes it raise once every vehicle is so high."""

    def broken(*arguments):
        raise ZeroDivisionError("in the estimator")

    def hook(session, tick):
        if (tick.estimates["position"][:, 2] > above).all():
            monkeypatch.setattr(StateEstimator, "update", broken)

    return hook


def read_flight(folder):
    """Each topic of its log, indexed [tick, vehicle]."""
    ticks = [tick.rows for tick in LogReader(folder / "flight.mcap").ticks()]
    return {topic[1:]: np.array([rows[topic] for rows in ticks]) for topic in ticks[-1]}


def yaw_errors(flight, index):
    """By how much it trails its setpoint, in the ticks in which that turns briskly."""
    setpoints, estimates = flight["setpoints"][:, index], flight["estimates"][:, index]
    turning = np.abs(setpoints["yaw_rate"]) > 1
    yaws = Rotation.from_quat(estimates["attitude"][turning]).as_euler("ZYX")[:, 0]
    errors = np.angle(np.exp(1j * (setpoints["yaw"][turning] - yaws)))
    return errors * np.sign(setpoints["yaw_rate"][turning])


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
