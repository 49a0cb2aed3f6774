"""Which of a mission's vehicles an agent flies, and what every agent must have alike."""

import hashlib
import json
from collections.abc import Sequence
from importlib.metadata import version
from types import MappingProxyType

import numpy as np

from flight.errors import Refusal
from flight.records import Mask
from missions.files.mission import Mission

SPLITTABLE = ("navigate", "goto", "cargo", "dodge")  # each vehicle decides alone
_PLANNED = "one planner times every vehicle's trajectory against the others'"
_COUPLED = "one policy steers the team as a whole"
WHY_WHOLE = MappingProxyType(
    {
        "hybrid": _PLANNED,
        "trajectory": _PLANNED,
        "deliver": "carriers wait for each other",
        "cooperative": "one dispatcher plans for every vehicle",
        "rendezvous": _COUPLED,
        "pursuit": _COUPLED,
        "preferences": _COUPLED,
        "pendulum": "a pole flies only in the simulator",
        "identify": "a fit needs every vehicle's commands in one log",
        "controller": "one controller commands every vehicle",
        "script": "one script commands every vehicle",
    }
)


def cannot_split(name: str, kind: str) -> Refusal:
    reason = WHY_WHOLE.get(kind, "it is not known to let each vehicle decide alone")
    return Refusal(
        f"{name}: a {kind} task cannot be split over agents, since {reason}; use `volary fly`, "
        f"or one of {', '.join(SPLITTABLE)}"
    )


def share_of(name: str, mission: Mission, vehicles: Sequence[str]) -> Mask:
    """Which vehicles those names are. Raises Refusal."""
    if mission.task.kind not in SPLITTABLE:
        raise cannot_split(name, mission.task.kind)
    if mission.rovers:
        cause = f"agents drive no rover; list {mission.rovers[0].name} as a tracked obstacle"
        raise Refusal(f"{name}: {cause}")
    known = [each.lower() for each in mission.names]
    flown = np.zeros(len(known), bool)
    for vehicle in vehicles:
        if vehicle.lower() not in known:
            listed = ", ".join(mission.names[:20])
            raise Refusal(f"--vehicles: {name} has no vehicle named {vehicle!r}; use {listed}")
        if flown[known.index(vehicle.lower())]:
            raise Refusal(f"--vehicles: {vehicle} is named twice")
        flown[known.index(vehicle.lower())] = True
    if flown.all():
        raise Refusal(f"--vehicles: that is all of {name}, so use `volary fly`")
    return flown


def terms_of(mission: Mission, seed: int) -> dict[str, str]:
    """Each section has a digest of its own, so that a refusal can say which one differs."""
    terms = {"Volary's version": version("volary"), "the seed": str(seed)}
    for key, section in mission.model_dump(mode="json").items():
        text = json.dumps(section, sort_keys=True)
        terms[f"the mission's `{key}`"] = hashlib.sha256(text.encode()).hexdigest()[:16]
    return terms
