"""An emulated lab with another tracker, or one that is set up otherwise, and a hand that lifts."""

import math
from contextlib import contextmanager

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from benchmarks.emulated import open_emulator
from flight.records import GRAVITY
from sim.standins.optitrack import OptitrackStandIn
from sim.standins.qualisys import QualisysStandIn
from sim.standins.vrpn import VrpnStandIn

STAND_INS = {"optitrack": OptitrackStandIn, "qualisys": QualisysStandIn, "vrpn": VrpnStandIn}
Y_UP = Rotation.from_rotvec((-math.pi / 2, 0, 0))  # takes our axes to the tracker's


@contextmanager
def tracked_by(kind, mission, folder, single=(), on_event=lambda event: None):
    """As `open_emulator`. The `single` bodies are unlabelled markers."""
    with open_emulator(mission, folder, on_event=on_event) as emulator:
        vicon = emulator.tracker
        emulator.tracker = STAND_INS[kind](vicon.names, vicon.rate, single)
        lab = yaml.safe_load((folder / "lab.yaml").read_text())
        lab["tracker"] |= {"kind": kind, "host": f"localhost:{emulator.tracker.port}"}
        for entry in lab["vehicles"]:
            for key in ("body", "load"):
                if entry.get(key) in single:
                    entry[key] = {"name": entry[key], "marker": "single"}
        (folder / "lab.yaml").write_text(yaml.safe_dump(lab))
        yield emulator
    vicon.close()


def _ramp(t, begin, end):
    share = np.clip((np.asarray(t)[..., None] - begin) / (end - begin), 0, 1)
    return share**3 * (10 - 15 * share + 6 * share**2)


class Hand:
    """Lifts a vehicle, tips its nose down and then its side, and puts it back."""

    TIME = 3.2  # s at pace 1

    def __init__(self, lift=(0.05, -0.05, 0.5), nose=0.5, side=0.5, pace=1.0):
        self._lift, self._nose, self._side, self._pace = np.array(lift), nose, side, pace

    def _shift(self, t):
        return self._lift * (_ramp(t * self._pace, 0, 0.7) - _ramp(t * self._pace, 2.5, self.TIME))

    def move(self, t, attitude):
        """The shift, attitude and specific force of one that stood with that attitude."""
        push = (self._shift(t + 0.01) - 2 * self._shift(t) + self._shift(t - 0.01)) / 1e-4
        first, second, third = (_ramp(t * self._pace, at, at + 0.4) for at in (0.5, 1.4, 2.3))
        tilt = (first - second) * (0, self._nose, 0) + (second - third) * (self._side, 0, 0)
        turn = attitude * Rotation.from_rotvec(tilt)
        return self._shift(t), turn, turn.inv().apply(push + np.array([0, 0, GRAVITY]))
