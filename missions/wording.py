"""Results in words, for the terminal and the report."""

import math
from typing import Any

MAX_LISTED = 20
FIGURE_UNITS = (  # by how the name of a task's figure ends
    (("distance", "height", "radius", "spacing", "rms"), " m"),
    (("time", "time_lost", "spread"), " s"),
    (("speed",), " m/s"),
)
MAX_SPANS = 8


def verdict(summary: dict[str, Any]) -> str:
    if summary["success"]:
        return "The mission succeeded."
    return f"The mission {'failed' if summary['armed'] else 'did not fly'}: {summary['reason']}."


def flight_facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    task_time, separation, tick = (
        summary["task_time"],
        summary["min_separation"],
        summary["tick_ms"],
    )
    done = "" if task_time is None else f", task done in {task_time:.1f} s"
    closest = "" if separation is None else f", closest centres {separation:.2f} m"
    facts = [
        ("Duration", f"{summary['duration']:.1f} s{done}"),
        ("Collisions", f"{summary['collisions']}{closest}"),
        (
            "Tick",
            f"median {tick['p50']:.2f} ms, 99th percentile {tick['p99']:.2f} ms, "
            f"{summary['missed_deadlines']} missed deadlines",
        ),
    ]
    for name, score in list(summary["vehicles"].items())[:MAX_LISTED]:
        parts = []
        if score["goal_error"] is not None:
            parts.append(f"{100 * score['goal_error']:.1f} cm from the goal")
        if score["swing"] is not None:
            parts.append(f"swing up to {math.degrees(score['swing']):.1f} deg")
        scored = ", ".join(parts) + " in the task's last second; " if parts else ""
        facts.append(
            (f"Vehicle {name}", f"{scored}touched down at {score['touchdown_speed']:.2f} m/s")
        )
    for name, value in summary.get("task", {}).items():
        if isinstance(value, str | int | float):
            shown = f"{value:.3g}" if isinstance(value, float) else str(value)
            unit = next((unit for end, unit in FIGURE_UNITS if name.endswith(end)), "")
            facts.append((name.replace("_", " ").capitalize(), shown + unit))
    if agent := summary.get("agent"):
        lost = [", ".join(peer["vehicles"]) for peer in agent["peers"] if peer["lost"]]
        facts.append(("Other agents", f"{len(agent['peers'])}; lost: {'; '.join(lost) or 'none'}"))
        dropped = (f"{count} {why}" for why, count in agent["dropped"].items())
        facts.append(("Messages dropped", ", ".join(dropped)))
    log = summary.get("log", {})
    if log.get("error") or log.get("dropped_ticks"):
        cause = log["error"] or "the disk was too slow"
        facts.append(("Log", f"incomplete, {log['dropped_ticks']} ticks dropped: {cause}"))
    return facts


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


def identify_facts(result: dict[str, Any]) -> list[tuple[str, str]]:
    facts = [
        ("Source", f"{result['source']}, {result['seconds']:.1f} s of free flight"),
        ("Fit", _explained(result["quality"])),
    ]
    if check := result["check"]:
        facts.append(("Prediction", f"of {check['source']}: {_explained(check['quality'])}"))
    for key, found in result["values"].items():
        fitted, error = found["fitted"], found["error"]
        if isinstance(fitted, dict):
            text = ", ".join(
                f"{part.replace('_', ' ')} {round(1e3 * value)} +- {1e3 * error[part]:.0f} ms"
                for part, value in fitted.items()
            )
        else:
            text = f"{fitted:.3f} +- {error:.3f}" + (" 1/s" if key == "drag" else "")
        if found["note"]:
            text += f"; {'' if found['taken'] else 'not taken: '}{found['note']}"
        facts.append((key.replace("_", " ").capitalize(), text))
    if load := result["load"]:
        ratio = f"{load['mass_ratio']:.3f} +- {load['mass_ratio_error']:.3f}"
        cable = f"{load['cable']:.3f} +- {load['cable_scatter']:.3f} m"
        facts.append(("Load", f"cable {cable}, mass {ratio} of the vehicle's"))
    advice = "none written, since no value is sure; `volary identify` flies a mission made for this"
    return [*facts, ("Airframe", result["airframe"] or advice)]


def _explained(quality: dict[str, dict[str, float]]) -> str:
    parts = (
        f"{found['explained']:.1%} of {axis} acceleration ({found['rms']:.2f} m/s^2 RMS left)"
        for axis, found in quality.items()
    )
    return "explains " + " and ".join(parts)
