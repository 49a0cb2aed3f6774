"""Logs of flights that are given in closed form."""

import numpy as np

from flight.log.writer import LogWriter
from flight.records import (
    DECISION,
    ESTIMATE,
    MOVER,
    POSE,
    SETPOINT,
    TELEMETRY,
    TIMING,
    Phase,
    Tick,
)
from missions.results.flight_log import FlightLog


def tick_of(t, positions, movers=(), phase=Phase.TASK, events=(), notes=()):
    count = len(positions)
    estimates, decisions = np.zeros(count, ESTIMATE), np.zeros(count, DECISION)
    estimates["position"], estimates["tracked"], decisions["phase"] = positions, True, phase
    bodies = np.zeros(len(movers), MOVER)
    bodies["position"], bodies["tracked"] = np.reshape(movers, (-1, 3)), True
    inputs = np.zeros(count, POSE), np.zeros(count, TELEMETRY)
    outputs = decisions, np.zeros(count, SETPOINT), np.zeros(1, TIMING)
    return Tick(t, *inputs, estimates, bodies, *outputs, list(events), list(notes))


def write_log(path, mission, ticks, edit=lambda text: text):
    header = {
        "mission": edit(mission.model_dump_json()),
        "sensing": mission.sensing().model_dump_json(),
        "seed": "0",
    }
    writer = LogWriter(path.open("xb"), header, real_time=False)
    for tick in ticks:
        writer.observe(tick)
    writer.close()
    return FlightLog(path)
