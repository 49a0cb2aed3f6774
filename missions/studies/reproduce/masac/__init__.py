"""volary reproduce masac"""

from missions.studies.reproduce import Reproduction
from missions.studies.reproduce.masac import back_end, flown, front_end
from planning.hybrid.policy import shipped_policy


def reproduce(run: Reproduction) -> None:
    policy = shipped_policy()
    front_end.random_scenes(run, policy)
    front_end.crossings(run, policy)
    back_end.table_iv(run, policy)
    flown.crossings(run)
