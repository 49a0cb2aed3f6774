"""A replay's findings in words."""

import math
from typing import Any

from missions.results.wording import MAX_LISTED

MAX_SPANS = 8


def replay_facts(result: dict[str, Any]) -> list[tuple[str, str]]:
    size = f"{result['samples']} samples over {result['duration']:.1f} s"
    facts = [("Source", f"{result['layout']}, {size}")]
    if (gaps := result.get("gaps")) and gaps["rows"]:
        facts.append(
            ("Gaps", f"{gaps['rows']} rows have no pose, for {gaps['longest']:.2f} s at most")
        )
    if "difference_from_log" in result:
        facts.append(
            (
                "Estimates",
                f"positions differ from the log's by {result['difference_from_log']:.2g} m",
            )
        )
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
        size = (
            f"of {event['distance']:.2f} m"
            if "distance" in event
            else f"for {event['duration']:.2f} s"
        )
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
