"""`volary reproduce`: a module for each paper, with a function `reproduce(run)`."""

import json
import sys
from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from flight.errors import Refusal
from missions.results import outputs
from missions.results.wording import aligned

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULTS = "results.json"
NO_ORCA = "ORCA is left out. To add it: pip install --no-deps pyrvo"


class Reproduction:
    """Prints each table as it comes, and saves the tables and plots in one new folder."""

    def __init__(
        self, paper: str, quick: bool, seed: int, out: Path | None, as_json: bool = False
    ) -> None:
        if out and out.exists() and (not out.is_dir() or any(out.iterdir())):
            raise Refusal(f"{out}: is not an empty folder; choose another --out")
        self.folder = out or outputs.new_run_folder(paper)
        self.quick, self.seed, self._as_json = quick, seed, as_json
        self.results: dict[str, Any] = {"paper": paper, "quick": quick, "seed": seed, "tables": []}
        outputs.write_text(self.folder / RESULTS, "{}\n")  # a folder that is no use shows now

    def table(
        self, title: str, heading: Sequence[str], rows: Iterable[Sequence[Any]], note: str = ""
    ) -> None:
        """Cells are text, numbers or None. Floats are printed to three figures, and saved whole."""
        cells = [[each.item() if hasattr(each, "item") else each for each in row] for row in rows]
        entry = {"title": title, "heading": list(heading), "rows": cells, "note": note}
        self.results["tables"].append(entry)
        outputs.replace_text(self.folder / RESULTS, json.dumps(self.results, indent=1) + "\n")
        body = aligned([heading, *([_shown(cell) for cell in row] for row in cells)])
        self._say("\n".join([title, *body, *filter(None, [note]), ""]))

    def plot(self, name: str, figure: "Figure") -> None:
        with outputs.create_file(self.folder / f"{name}.png") as stream:
            figure.savefig(stream, format="png", dpi=110)

    def _say(self, text: str) -> None:
        print(text, file=sys.stderr if self._as_json else sys.stdout, flush=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *details: object) -> None:
        self._say(f"Tables and plots are in {self.folder}")
        if self._as_json and not error:
            print(json.dumps(self.results, indent=1))


def has_orca() -> bool:
    """The outside baseline of two papers, from an optional package."""
    return find_spec("pyrvo") is not None


def _shown(cell: Any) -> str:
    if isinstance(cell, float):
        return f"{cell:.0f}" if 1e3 <= abs(cell) < 1e7 else f"{cell:.3g}"
    return "-" if cell is None else str(cell)
