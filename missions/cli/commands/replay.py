"""volary replay"""

import json
from collections.abc import Sequence
from pathlib import Path

from missions.cli.wording.replays import replay_facts
from missions.common.console import print_facts, progress
from missions.flying.replay import replay as run_again
from missions.results.flight_log import warn_if_cut


def replay(
    path: Path,
    changes: Sequence[str],
    out: Path | None,
    columns: Path | None,
    body: str | None,
    load: str | None,
    as_json: bool,
) -> None:
    with progress("Replaying") as advance:
        result = run_again(path, columns, advance, changes, out, body, load)
    warn_if_cut(path, result.get("complete", True))
    if as_json:
        print(json.dumps(result, indent=2))
    else:
        print_facts(replay_facts(result))
