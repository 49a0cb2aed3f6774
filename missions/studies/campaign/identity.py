"""What makes two campaigns the same one. More seeds may be added, so their number is no part."""

import json
from pathlib import Path
from typing import Any

from flight.errors import Refusal
from missions.files.changes import changed_settings
from missions.files.mission import Mission
from missions.studies.campaign.plan import CampaignPlan

FORMAT_VERSION = 1


def identity(plan: CampaignPlan) -> str:
    cells = [[cell, _plain(mission)] for cell, mission in plan.missions.items()]
    settings = {"first_seed": plan.seeds.start, "random_faults": plan.random_faults}
    return json.dumps({"version": FORMAT_VERSION, **settings, "cells": cells})


def difference(path: Path, plan: CampaignPlan) -> str | None:
    """How the identity in the file differs from the plan's.

    Its missions are read as this release reads any, so a setting that is newer than the file
    takes its default.
    """
    try:
        stored = json.loads(path.read_bytes())
        if stored["version"] != FORMAT_VERSION:
            cause = f"this release reads version {FORMAT_VERSION}, not {stored['version']}"
            raise Refusal(f"{path}: {cause}")
        if stored["first_seed"] != plan.seeds.start:
            return f"its first seed is {stored['first_seed']}"
        if stored["random_faults"] != plan.random_faults:
            return f"it has {'' if stored['random_faults'] else 'no '}random faults"
        if [tuple(cell) for cell, _ in stored["cells"]] != list(plan.missions):
            return "its sweeps differ"
        for cell, values in stored["cells"]:
            theirs, ours = Mission.model_validate(values), plan.missions[tuple(cell)]
            if change := next(changed_settings(_plain(theirs), _plain(ours)), None):
                return f"its {change[0]} differs"
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise Refusal(f"{path}: it is damaged, or needs a newer Volary") from error
    return None


def _plain(mission: Mission) -> dict[str, Any]:
    return mission.model_dump(mode="json")
