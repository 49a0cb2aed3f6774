"""The tick on the wall clock while a script does its worst: python -m benchmarks.scripts"""

import ctypes
import time
from collections.abc import Callable

from missions import Team, fly

MISSION = {
    "vehicles": [{"name": "a", "start": [0, 0, 0]}],
    "obstacles": [{"tracked": {"name": "wand", "radius": 0.25, "start": [-3, 3, 1]}}],
}
SECONDS = 3


def spin(drone: Team) -> None:
    end = time.monotonic() + SECONDS
    while time.monotonic() < end:
        drone.move([0.1, 0, 0], 0.5, wait=False)


CASES: dict[str, Callable[[Team], object]] = {
    "sleeps": lambda drone: time.sleep(SECONDS),
    "gives orders as fast as it can": spin,
    "keeps Python's lock": lambda drone: ctypes.PyDLL(None).sleep(SECONDS),
    "trains `dodge` in the air": lambda drone: drone.run("dodge", goals=[0, 1, 1]),
}


def main() -> None:
    print("| The script | For (s) | Tick p99 (ms) | Longest (ms) | Missed deadlines | Holds |")
    print("|---|---|---|---|---|---|")
    for name, case in CASES.items():
        with fly(MISSION, realtime=True) as drone:
            drone.take_off()
            began = drone.time
            case(drone)
            lasted = drone.time - began
        summary = drone.summary
        tick = summary["tick_ms"]
        holds = sum((e["kind"], e["detail"]) == ("phase", "hold") for e in summary["events"])
        figures = f"{tick['p99']:.1f} | {tick['max']:.1f} | {summary['missed_deadlines']}"
        print(f"| {name} | {lasted:.1f} | {figures} | {holds} |", flush=True)


if __name__ == "__main__":
    main()
