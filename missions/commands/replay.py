"""volary replay"""

import json
from pathlib import Path

from missions.commands.logs import warn_if_cut
from missions.terminal import print_facts, progress
from missions.wording import replay_facts


def replay(path: Path, columns: Path | None, as_json: bool) -> None:
    from missions.replay import replay as run_estimators

    with progress("Replaying") as advance:
        result = run_estimators(path, columns, advance)
    warn_if_cut(path, result.get("complete", True))
    if as_json:
        print(json.dumps(result, indent=2))
    else:
        print_facts(replay_facts(result))
