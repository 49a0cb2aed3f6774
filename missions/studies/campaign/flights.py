"""Flies one case, in whichever process is asked."""

import json
import threading

import scipy.linalg  # noqa: F401  (its BLAS must be loaded for a limit to reach it)
from threadpoolctl import threadpool_limits

from flight.errors import Refusal
from missions.common.documents import Document
from missions.files.loading import checked_mission
from missions.flying.runner import Flight
from missions.studies.campaign.plan import Case
from missions.studies.campaign.store import FIGURES, Result

# Threads would only share one core, the limit on BLAS, and any state of a user's controller.
_ONE_AT_A_TIME = threading.Lock()


def fly_case(mission: str, case: Case) -> Result:
    """`mission` is JSON with every included file filled in, so no file is read."""
    with _ONE_AT_A_TIME, threadpool_limits(1):  # one thread sums in one order
        try:
            document = Document("the mission", json.loads(mission))
            flight = Flight(checked_mission(document, case.changes), case.seed)
            flight.rehearse()  # as `volary fly` does, for it draws on the behaviour's randomness
            summary = flight.run()
        except Refusal as refusal:
            raise Refusal(f"{case}: {refusal}") from None
    identity = {"case": case.number, "seed": case.seed, "cell": case.cell, "fault": case.fault}
    return identity | {"changes": case.changes} | {key: summary[key] for key in FIGURES}
