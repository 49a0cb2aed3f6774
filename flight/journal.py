"""Turns changes in the loop's decisions into events."""

from collections.abc import Iterator, Sequence

import numpy as np

from flight.kernel import kernel
from flight.records import NUMBER, Control, Event, Indices, Phase, Response, Rows, faults_in, record

NOTED = record(filtered_at=NUMBER, infeasible_at=NUMBER)
EPISODE_GAP = 2.0  # s; interventions closer together than this are one event

# A vehicle's faults, response and phase, and then whether each of these lasts.
_EPISODES = (
    ("uncontrolled", "the others keep out from under it"),
    ("deadline", "it should have been down by now, so its motors are stopped"),
    ("intervention", "the separation filter changed the command"),
    ("intervention", "no command met every barrier"),
)
_WIDTH = 3 + len(_EPISODES)
_PHASES = tuple(phase.name.lower() for phase in Phase)
_RESPONSES = tuple(response.name.lower() for response in Response)


@kernel
def _note(now: float, status: Rows, decisions: Rows, noted: Rows, states: Indices) -> None:
    for index in range(len(decisions)):
        new, last, state = decisions[index], noted[index], states[index]
        if new["filtered"]:
            last["filtered_at"] = now
        if new["infeasible"]:
            last["infeasible_at"] = now
        state[0], state[1], state[2] = new["faults"], new["response"], new["phase"]
        state[3] = status[index]["powered"] and status[index]["control"] == Control.NOBODY
        state[4] = (
            status[index]["overdue"] and not status[index]["powered"] and status[index]["to_arm"]
        )
        state[5] = now - last["filtered_at"] < EPISODE_GAP
        state[6] = now - last["infeasible_at"] < EPISODE_GAP


def _words(old: list[int], new: list[int]) -> Iterator[tuple[str, str]]:
    yield from ((fault.name.lower(), "") for fault in faults_in(new[0] & ~old[0]))
    yield from (("cleared", fault.name.lower()) for fault in faults_in(old[0] & ~new[0]))
    if old[1] != new[1] >= Response.HOLD:
        yield "response", _RESPONSES[new[1]]
    if old[2] != new[2]:
        yield "phase", _PHASES[new[2]]
    yield from (words for at, words in enumerate(_EPISODES, 3) if new[at] > old[at])


class Journal:
    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._noted: Rows = np.array([(-np.inf, -np.inf)] * len(names), NOTED)
        self._states = np.zeros((len(names), _WIDTH), np.int64)

    def events(self, now: float, status: Rows, decisions: Rows) -> list[Event]:
        old, new = self._states, np.empty_like(self._states)
        _note(now, status, decisions, self._noted, new)
        self._states = new
        if new.tobytes() == old.tobytes():
            return []
        return [
            Event(now, kind, self._names[row], detail)
            for row in np.flatnonzero((new != old).any(axis=1)).tolist()
            for kind, detail in _words(old[row].tolist(), new[row].tolist())
        ]
