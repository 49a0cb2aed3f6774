"""A flight's summary in words, and tables as text."""

import math
from collections.abc import Sequence
from typing import Any

MAX_LISTED = 20  # vehicles
UNKNOWN = "unknown, since a vehicle flew unseen"

FIGURE_UNITS = (  # by how the name of a task's figure ends
    (("distance", "height", "radius", "spacing", "rms"), " m"),
    (("time", "time_lost", "spread"), " s"),
    (("speed",), " m/s"),
)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """A line for each row of a table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def verdict(summary: dict[str, Any]) -> str:
    if summary["success"]:
        return "The mission succeeded."
    return f"The mission {'failed' if summary['armed'] else 'did not fly'}: {summary['reason']}."


def _learned_words(learned: dict[str, Any]) -> str:
    words = "thrust {thrust:.2f} and lag {horizontal_lag:.2f} of the stated".format(**learned)
    words += f", markers {100 * learned['marker_height']:.1f} cm high"
    if learned["cable"]:
        words += ", cable {cable:.2f} m, load {load_mass:.2g} kg".format(**learned)
    return words


def _load_words(load: dict[str, Any]) -> str:
    words = "ended at {:.2f}, {:.2f}, {:.2f}".format(*load["position"])
    if load["error"] is not None:
        words += f", {100 * load['error']:.1f} cm from its goal"
    if load["set_down_speed"] is not None:
        words += f"; set down at {load['set_down_speed']:.2f} m/s"
    words += ", and released" * load["released"] + "; it fell off" * load["dropped"]
    return f"{words}; tension up to {load['peak_tension']:.2g} N"


def flight_facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    task_time, separation = summary["task_time"], summary["min_separation"]
    tick = summary["tick_ms"]
    done = "" if task_time is None else f", task done in {task_time:.1f} s"
    closest = "" if separation is None else f", closest centres {separation:.2f} m"
    times = f"median {tick['p50']:.2f} ms, 99th percentile {tick['p99']:.2f} ms"
    facts = [
        ("Duration", f"{summary['duration']:.1f} s{done}"),
        (
            "Collisions",
            f"{UNKNOWN if summary['collisions'] is None else summary['collisions']}{closest}",
        ),
        ("Tick", f"{times}, {summary['missed_deadlines']} missed deadlines"),
    ]
    for name, score in list(summary["vehicles"].items())[:MAX_LISTED]:
        parts = []
        if score["goal_error"] is not None:
            parts.append(f"{100 * score['goal_error']:.1f} cm from the goal")
        if score.get("load_error") is not None and score.get("load", {}).get("error") is None:
            parts.append(f"its load {100 * score['load_error']:.1f} cm from under it")
        if score["swing"] is not None:
            parts.append(f"swing up to {math.degrees(score['swing']):.1f} deg")
        scored = ", ".join(parts) + " in the task's last second; " if parts else ""
        speed = score["touchdown_speed"]
        landing = f"touched down at {speed:.2f} m/s" if speed else "no touchdown"
        landing = "came down unseen" if speed is None else landing
        if "fall" in score:
            landing = f"fell {score['fall']:.2f} m with its motors off, and {landing}"
        facts.append((f"Vehicle {name}", scored + landing))
        if load := score.get("load"):
            facts.append((f"Load of {name}", _load_words(load)))
        if learned := score.get("learned"):
            facts.append((f"Learned of {name}", _learned_words(learned)))
        facts += [(f"Correct for {name}", advice) for advice in score.get("advice", ())]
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
