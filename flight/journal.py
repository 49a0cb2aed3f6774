"""Turns changes in the loop's decisions into events."""

from collections.abc import Sequence

import numpy as np

from flight.kernel import kernel
from flight.records import BITS, CODE, NUMBER, Event, Mask, Phase, Response, Rows, faults_in, record

NOTED = record(filtered_at=NUMBER, infeasible_at=NUMBER, faults=BITS, phase=CODE, response=CODE)

EPISODE_GAP = 2.0  # s; interventions closer together than this are one event


@kernel
def _find_changes(now: float, decisions: Rows, noted: Rows, changed: Mask) -> bool:
    found = False
    for index in range(len(decisions)):
        new, old = decisions[index], noted[index]
        if new["filtered"] and now - old["filtered_at"] <= EPISODE_GAP:
            old["filtered_at"] = now
        if new["infeasible"] and now - old["infeasible_at"] <= EPISODE_GAP:
            old["infeasible_at"] = now
        changed[index] = (
            new["faults"] != old["faults"]
            or new["phase"] != old["phase"]
            or new["response"] != old["response"]
            or (new["filtered"] and old["filtered_at"] < now)
            or (new["infeasible"] and old["infeasible_at"] < now)
        )
        found |= changed[index]
    return found


class Journal:
    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._noted: Rows = np.zeros(len(names), NOTED)
        self._noted["filtered_at"] = self._noted["infeasible_at"] = -np.inf
        self._changed = np.zeros(len(names), bool)

    def events(self, now: float, decisions: Rows) -> list[Event]:
        if not _find_changes(now, decisions, self._noted, self._changed):
            return []
        events = []
        for index in np.flatnonzero(self._changed).tolist():
            new, old = decisions[index], self._noted[index]
            faults, before = int(new["faults"]), int(old["faults"])
            found = [(fault.name.lower(), "") for fault in faults_in(faults & ~before)]
            found += [("cleared", fault.name.lower()) for fault in faults_in(before & ~faults)]
            if new["response"] != old["response"] and new["response"] >= Response.HOLD:
                found.append(("response", Response(new["response"]).name.lower()))
            if new["phase"] != old["phase"]:
                found.append(("phase", Phase(new["phase"]).name.lower()))
            if new["filtered"] and old["filtered_at"] < now:
                found.append(("intervention", "the separation filter changed the command"))
                old["filtered_at"] = now
            if new["infeasible"] and old["infeasible_at"] < now:
                found.append(("intervention", "no command met every barrier"))
                old["infeasible_at"] = now
            old["faults"], old["phase"], old["response"] = faults, new["phase"], new["response"]
            events += [Event(now, kind, self._names[index], detail) for kind, detail in found]
        return events
