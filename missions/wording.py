"""Results in words, for the terminal and the report."""

import math
from typing import Any

MAX_LISTED = 20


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
            facts.append((name.replace("_", " ").capitalize(), shown))
    log = summary.get("log", {})
    if log.get("error") or log.get("dropped_ticks"):
        cause = log["error"] or "the disk was too slow"
        facts.append(("Log", f"incomplete, {log['dropped_ticks']} ticks dropped: {cause}"))
    return facts


def replay_facts(result: dict[str, Any]) -> list[tuple[str, str]]:
    size = f"{result['samples']} samples over {result['duration']:.1f} s"
    facts = [("Source", f"{result['layout']}, {size}")]
    if "difference_from_log" in result:
        facts.append(
            ("Against the log", f"positions differ by {result['difference_from_log']:.2g} m")
        )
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
