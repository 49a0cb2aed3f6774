"""`volary reproduce pearl`: the paper's five case studies, on its ideal models."""

from missions.studies.reproduce import Reproduction
from missions.studies.reproduce.pearl import delivery, dodge, pendulum, pursuit


def reproduce(run: Reproduction) -> None:
    for study in (pursuit, dodge, delivery, pendulum):
        study.reproduce(run)
