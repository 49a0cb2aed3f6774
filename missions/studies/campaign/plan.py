"""Which flights a campaign holds."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from flight.errors import Refusal
from missions.common.documents import parse_document
from missions.files.catalogue import is_script
from missions.files.loading import load_mission
from missions.files.mission import Mission
from sim.random_faults import random_fault

MAX_CELLS = 1000
MAX_FLIGHTS = 1_000_000

Cell = tuple[str, ...]  # the changes of one combination of the sweeps


@dataclass(frozen=True)
class Case:
    """One flight: all that `volary fly` needs to repeat it."""

    number: int
    seed: int
    cell: Cell
    fault: str | None  # the kind of the random fault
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
    ) -> None:
        if is_script(mission):
            raise Refusal(f"{mission}: a campaign flies a built-in mission or a file, not a script")
        axes = [parse_sweep(sweep) for sweep in sweeps]
        cells = math.prod(map(len, axes))
        self.size = cells * len(seeds)
        if cells > MAX_CELLS or self.size > MAX_FLIGHTS:
            limits = f"{MAX_CELLS:,} combinations and {MAX_FLIGHTS:,} flights"
            raise Refusal(f"the campaign is over the limit of {limits}")
        self.seeds, self.random_faults = seeds, random_faults
        self.missions: dict[Cell, Mission] = {
            cell: load_mission(mission, [*changes, *cell]) for cell in product(*axes)
        }

    def cases(self) -> Iterator[Case]:
        """Seed by seed, so that an interrupted campaign has sampled every cell."""
        for number, (seed, cell) in enumerate(product(self.seeds, self.missions)):
            kind, changes = None, []
            if self.random_faults:
                mission = self.missions[cell]
                fault = random_fault(mission.vehicles, np.random.default_rng([seed, 1]))
                faults = [f.model_dump(exclude_none=True) for f in (*mission.sim.faults, fault)]
                kind, changes = fault.kind, [f"sim.faults={json.dumps(faults, ensure_ascii=False)}"]
            yield Case(number, seed, cell, kind, tuple(changes))
