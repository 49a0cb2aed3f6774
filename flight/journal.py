"""Turns changes in the loop's decisions into events."""

from collections.abc import Iterator, Sequence

import numpy as np

from flight.kernel import kernel
from flight.records import (
    BITS,
    CODE,
    FLAG,
    INDEX,
    NUMBER,
    Control,
    Event,
    Phase,
    Response,
    Rows,
    faults_in,
    record,
)

NOTED = record(
    filtered_at=NUMBER,
    infeasible_at=NUMBER,
    faults=BITS,
    phase=CODE,
    response=CODE,
    uncontrolled=FLAG,
)
CHANGE = record(
    vehicle=INDEX,
    raised=BITS,
    cleared=BITS,
    response=CODE,
    phase=CODE,
    responded=FLAG,
    entered=FLAG,
    uncontrolled=FLAG,
    filtered=FLAG,
    infeasible=FLAG,
)

EPISODE_GAP = 2.0  # s; interventions closer together than this are one event

_PHASES = tuple(phase.name.lower() for phase in Phase)
_RESPONSES = tuple(response.name.lower() for response in Response)


@kernel
def _note_changes(now: float, status: Rows, decisions: Rows, noted: Rows, changes: Rows) -> int:
    count = 0
    for index in range(len(decisions)):
        new, old, change = decisions[index], noted[index], changes[count]
        faults, response = new["faults"], new["response"]
        change["vehicle"] = index
        change["raised"], change["cleared"] = faults & ~old["faults"], old["faults"] & ~faults
        change["responded"] = response != old["response"] and response >= Response.HOLD
        change["entered"] = new["phase"] != old["phase"]
        change["filtered"] = new["filtered"] and now - old["filtered_at"] > EPISODE_GAP
        change["infeasible"] = new["infeasible"] and now - old["infeasible_at"] > EPISODE_GAP
        uncontrolled = status[index]["powered"] and status[index]["control"] == Control.NOBODY
        change["uncontrolled"], old["uncontrolled"] = (
            uncontrolled and not old["uncontrolled"],
            uncontrolled,
        )
        notable = change["filtered"] or change["infeasible"] or change["uncontrolled"]
        if faults != old["faults"] or change["responded"] or change["entered"] or notable:
            change["response"], change["phase"] = response, new["phase"]
            count += 1
        old["faults"], old["response"], old["phase"] = faults, response, new["phase"]
        if new["filtered"]:
            old["filtered_at"] = now
        if new["infeasible"]:
            old["infeasible_at"] = now
    return count


def _words(change: tuple[int, ...]) -> Iterator[tuple[str, str]]:
    """The kind and the detail of each event in a CHANGE."""
    _, raised, cleared, response, phase, responded, entered, uncontrolled, filtered, infeasible = (
        change
    )
    for fault in faults_in(raised):
        yield fault.name.lower(), ""
    for fault in faults_in(cleared):
        yield "cleared", fault.name.lower()
    if responded:
        yield "response", _RESPONSES[response]
    if entered:
        yield "phase", _PHASES[phase]
    if uncontrolled:
        yield "uncontrolled", "the others keep out from under it"
    if filtered:
        yield "intervention", "the separation filter changed the command"
    if infeasible:
        yield "intervention", "no command met every barrier"


class Journal:
    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._noted: Rows = np.zeros(len(names), NOTED)
        self._noted["filtered_at"] = self._noted["infeasible_at"] = -np.inf
        self._changes: Rows = np.zeros(len(names), CHANGE)

    def events(self, now: float, status: Rows, decisions: Rows) -> list[Event]:
        count = _note_changes(now, status, decisions, self._noted, self._changes)
        return [
            Event(now, kind, self._names[change[0]], detail)
            for change in self._changes[:count].tolist()
            for kind, detail in _words(change)
        ]
