"""Logs of flights that are given in closed form."""

import numpy as np

from flight.log.writer import LogWriter
from flight.records import (
    MOVER,
    POSE,
    SETPOINT,
    Phase,
    Tick,
)
from flight.vehicles import body_count
from missions.results.flight_log import FlightLog


def tick_of(t, positions, movers=(), phase=Phase.TASK, events=(), notes=()):
    tick = Tick.blank(t, len(positions), len(positions))
    tick.estimates["position"], tick.estimates["tracked"] = positions, True
    tick.decisions["phase"], tick.movers = phase, np.zeros(len(movers), MOVER)
    tick.movers["position"], tick.movers["tracked"] = np.reshape(movers, (-1, 3)), True
    tick.events, tick.notes = list(events), list(notes)
    return tick


def write_log(path, mission, ticks, edit=lambda text: text):
    header = {
        "mission": edit(mission.model_dump_json()),
        "sensing": mission.sensing().model_dump_json(),
        "seed": "0",
    }
    writer = LogWriter(path.open("xb"), header, real_time=False)
    bodies = body_count(mission.fleet()) + len(mission.room().tracked)
    for tick in ticks:
        tick.poses, tick.rovers = np.zeros(bodies, POSE), np.zeros(len(mission.rovers), SETPOINT)
        writer.observe(tick)
    writer.close()
    return FlightLog(path)
