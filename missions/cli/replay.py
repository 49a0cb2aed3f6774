"""volary replay"""

import json
import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from missions.cli.options import AsJson, Changes, Columns
from missions.results.wording import MAX_LISTED

MAX_SPANS = 8


def replay(
    file: Annotated[Path, Argument(help="A flight log, or a recorded flight in CSV.")],
    changes: Changes = None,
    out: Annotated[Path | None, Option(help="A new CSV file for both setpoints.")] = None,
    columns: Columns = None,
    body: Annotated[str | None, Option(help="The vehicle in a Vicon export.")] = None,
    load: Annotated[str | None, Option(help="Its load in a Vicon export.")] = None,
    as_json: AsJson = False,
) -> None:
    """Run a log through estimators and controllers again, and show where setpoints differ.

    A recorded flight in CSV goes through the estimators alone.
    """
    from missions.common.console import print_facts, progress
    from missions.flying.replay import replay as run_again
    from missions.results.flight_log import warn_if_cut

    with progress("Replaying") as advance:
        result = run_again(file, columns, advance, changes or [], out, body, load)
    warn_if_cut(file, result.get("complete", True))
    if as_json:
        print(json.dumps(result, indent=2))
    else:
        print_facts(replay_facts(result))


def replay_facts(result: dict[str, Any]) -> list[tuple[str, str]]:
    size = f"{result['samples']} samples over {result['duration']:.1f} s"
    facts = [("Source", f"{result['layout']}, {size}")]
    if (gaps := result.get("gaps")) and gaps["rows"]:
        longest = f"for {gaps['longest']:.2f} s at most"
        facts.append(("Gaps", f"{gaps['rows']} rows have no pose, {longest}"))
    if (apart := result.get("difference_from_log")) is not None:
        facts.append(("Estimates", f"positions differ from the log's by {apart:.2g} m"))
        facts += _setpoint_facts(result)
    for name, found in result["vehicles"].items():
        parts = []
        if found["velocity_rms"] is not None:
            parts.append(f"velocity within {found['velocity_rms']:.3f} m/s RMS of the reference")
        if found["cable"] is not None:
            parts.append(
                f"cable {found['cable']:.3f} m, peak swing {math.degrees(found['peak_swing']):.1f} "
                f"deg, peak rate {found['peak_swing_rate']:.1f} rad/s"
            )
        facts.append((name, "; ".join(parts) or "no reference velocity and no load"))
    for event in result["events"]:
        jump = event.get("distance")
        size = f"for {event['duration']:.2f} s" if jump is None else f"of {jump:.2f} m"
        facts.append((f"At {event['t']:.2f} s", f"{event['vehicle']}: {event['kind']} {size}"))
    return facts


def _setpoint_facts(result: dict[str, Any]) -> list[tuple[str, str]]:
    setpoints = result["setpoints"]
    if setpoints is None:
        return [("Setpoints", f"not replayed: {result['note']}")]
    if setpoints["identical"]:
        return [("Setpoints", "identical to the log's in every tick")]
    facts = []
    if setpoints["first_difference"] is not None:
        facts.append(("Setpoints", f"first differ at {setpoints['first_difference']:.2f} s"))
    if left := setpoints["ticks_not_replayed"]:
        facts.append(("Ended early", f"the mission was over with {left} ticks of the log left"))
    if result["dropped_ticks"]:
        facts.append(("Cause", f"the log lacks {result['dropped_ticks']} ticks"))
    elif not result["changes"]:
        facts.append(("Cause", "no setting changed, so other code or another machine flew this"))
    differing = [item for item in setpoints["vehicles"].items() if item[1]["differing_ticks"]]
    for name, found in differing[:MAX_LISTED]:
        sizes = f"up to {found['largest']:.3g} {found['unit']}, {found['rms']:.3g} RMS"
        facts.append((name, f"{found['differing_ticks']} ticks differ, by {sizes}"))
        for span in found["spans"][:MAX_SPANS]:
            was, phase = span["logged_phase"], span["replayed_phase"]
            where = f"in {was}" if was == phase else f"{phase} where the log has {was}"
            times = f"{span['start']:.2f} to {span['end']:.2f} s"
            facts.append(("", f"{times}: {where}, up to {span['largest']:.3g} {found['unit']}"))
        if more := found["spans"][MAX_SPANS:]:
            facts.append(("", f"and {len(more)} more spans, which --json lists"))
    return facts
