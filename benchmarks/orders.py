"""When each order ends, on the wall clock and in simulated time: python -m benchmarks.orders"""

import numpy as np

from benchmarks.common import print_table
from missions import fly

MISSION = {"vehicles": [{"name": "a", "start": [-1, 0, 0]}, {"name": "b", "start": [1, 0, 0]}]}


def flown(realtime: bool) -> dict[str, float]:
    ends = {}
    with fly(MISSION, realtime=realtime) as team:
        (a, b), began = team, team.time
        for name, order in {
            "take_off": lambda: team.take_off(1.0),
            "go_to": lambda: team.go_to([[-1, 1, 1], [1, 1, 1]]),
            "follow": lambda: a.follow([[-1, 1, 1], [-1.5, 0.5, 1.2], [-1, 0, 1]]),
            "follow, of another": lambda: b.follow([[1, 1, 1], [1.5, 0.5, 1.2], [1, 0, 1]]),
            "turn_to": lambda: team.turn_to(1.5),
            "run rendezvous": lambda: team.run("rendezvous"),
            "run navigate": lambda: team.run("navigate", goals=[[-1, -1, 1], [1, -1, 1]]),
            "move": lambda: team.move([0, 0.5, 0], 1.0),
            "follow, a third": lambda: a.follow([[-1, 0, 1], [-1, 0.5, 0.8]]),
            "land": team.land,
        }.items():
            order()
            ends[name] = team.time - began
    return ends


def main() -> None:
    simulated, real = flown(False), flown(True)
    ends = np.array([list(simulated.values()), list(real.values())])
    columns = [*ends, ends[1] - ends[0], np.diff(ends[1] - ends[0], prepend=0)]
    heading = ["Order", "Ends, simulated (s)", "On the wall clock", "Later by", "Longer by"]
    rows = zip(simulated, *([f"{value:.2f}" for value in each] for each in columns), strict=True)
    print_table(heading, map(list, rows))


if __name__ == "__main__":
    main()
