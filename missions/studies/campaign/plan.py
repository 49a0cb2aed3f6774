"""Which flights a campaign holds."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from flight.errors import Refusal
from missions.common.documents import parse_document
from missions.files.catalogue import is_script
from missions.files.loading import load_mission
from missions.files.mission import Mission
from sim.random_faults import random_fault, random_faults
from sim.settings import InjectedFault

MAX_CELLS = 1000
MAX_FLIGHTS = 1_000_000

Cell = tuple[str, ...]  # the changes of one combination of the sweeps


@dataclass(frozen=True)
class Case:
    """One flight: all that `volary fly` needs to repeat it."""

    number: int
    seed: int
    cell: Cell
    fault: str | None  # the kinds of the random faults, joined by +
    changes: tuple[str, ...]

    def __str__(self) -> str:
        return ", ".join([f"seed {self.seed}", *self.cell])


def parse_sweep(sweep: str) -> list[str]:
    """`KEY=A,B` as the changes `KEY=A` and `KEY=B`. A value may be a list in brackets."""
    key, _, text = sweep.partition("=")
    values = parse_document(f"[{text}]", f"--sweep {key}", numbered=False).data
    if not key.strip() or not values:
        raise Refusal(f"--sweep {sweep}: write KEY=A,B,C, such as sim.disturbance.std=0,0.5,1")
    plain = (v if isinstance(v, str) else json.dumps(v).replace('"', "") for v in values)
    return [f"{key.strip()}={value}" for value in dict.fromkeys(plain)]


class CampaignPlan:
    """Every cell of the sweep is loaded and checked before anything flies."""

    def __init__(
        self,
        mission: str | Path,
        changes: Sequence[str],
        sweeps: Sequence[str],
        seeds: range,
        random_faults: bool,
        most_faults: int = 0,
    ) -> None:
        if is_script(mission):
            raise Refusal(f"{mission}: a campaign flies a built-in mission or a file, not a script")
        if random_faults and most_faults:
            raise Refusal("--faults: it draws its own faults, so leave --random-faults out")
        axes = [parse_sweep(sweep) for sweep in sweeps]
        cells = math.prod(map(len, axes))
        self.size = cells * len(seeds)
        if cells > MAX_CELLS or self.size > MAX_FLIGHTS:
            limits = f"{MAX_CELLS:,} combinations and {MAX_FLIGHTS:,} flights"
            raise Refusal(f"the campaign is over the limit of {limits}")
        self.seeds, self.random_faults, self.most_faults = seeds, random_faults, most_faults
        self.missions: dict[Cell, Mission] = {
            cell: load_mission(mission, [*changes, *cell]) for cell in product(*axes)
        }

    def cases(self, durations: Mapping[Cell, float] | None = None) -> Iterator[Case]:
        """Seed by seed, so that an interrupted campaign has sampled every cell.

        With `most_faults`, it needs the duration of each cell's flight without them.
        """
        for number, (seed, cell) in enumerate(product(self.seeds, self.missions)):
            mission, rng = self.missions[cell], np.random.default_rng([seed, 1])
            drawn: list[InjectedFault] = []
            if self.random_faults:
                drawn = [random_fault(mission.vehicles, rng)]
            elif self.most_faults:
                assert durations
                drawn = random_faults(mission.vehicles, self.most_faults, durations[cell], rng)
            faults = [each.model_dump(exclude_none=True) for each in (*mission.sim.faults, *drawn)]
            changes = (f"sim.faults={json.dumps(faults, ensure_ascii=False)}",) if drawn else ()
            kinds = "+".join(sorted({fault.kind for fault in drawn}))
            yield Case(number, seed, cell, kinds or None, changes)
