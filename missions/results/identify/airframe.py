"""Decides which fitted values are sure enough to fly on, and puts those into an airframe."""

import statistics
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from estimation.identification import Fit, Quality
from flight.airframes import Airframe
from flight.vehicles import Vehicle
from missions.common.documents import Document
from missions.results.identify.sources import Source

EXPLAINED = 0.8  # share of the variance, below which the model does not describe the flight
SURE = 0.1  # the largest standard error, over the value
SURE_TIME = 0.01  # s of standard error that is small for any vehicle
SURE_DRAG = 0.05  # 1/s
SURE_GAIN = 0.05
SHORTEST_LAG = 0.01  # s, as in an airframe
AXES = ("horizontal", "vertical")


@dataclass(frozen=True)
class Identified:
    airframe: Airframe
    facts: dict[str, Any]  # plain JSON values

    @property
    def taken(self) -> list[str]:
        return [key for key, found in self.facts["values"].items() if found["taken"]]

    def as_yaml(self) -> str:
        facts = self.facts
        source = "".join(letter for letter in facts["source"] if letter.isprintable())
        lines = [f"# Fitted to {facts['seconds']:.0f} s of {source}", "version: 1"]
        for key, value in self.airframe.model_dump(mode="json", exclude_none=True).items():
            written = yaml.safe_dump([value], default_flow_style=True, width=200).strip()[1:-1]
            lines.append(f"{key}: {written}" + ("  # fitted" if key in self.taken else ""))
        if facts["load"]:
            lines.append(
                f"# The load's `cable` belongs in the mission: {facts['load']['cable']:.3f}"
            )
        return "\n".join(lines) + "\n"


def load_airframe(name: str, source: str) -> Airframe:
    """A built-in one, or a file."""
    document = Document(source, {"name": "any", "start": [0, 0, 0], "model": name})
    if Path(name).suffix:
        document.include(("model",), Path())
    return document.validate(Vehicle).model


def _qualities(source: Source, fit: Fit, fitted_to: Source) -> dict[str, dict[str, float]]:
    """How well a fit predicts a flight, whose link may be another."""
    response, later = fit.response, source.link_delay - fitted_to.link_delay
    response = response._replace(
        horizontal_delay=response.horizontal_delay + later,
        vertical_delay=response.vertical_delay + later,
        load_ratio=response.load_ratio if fitted_to.experiment.cable else 0.0,
    )
    found = source.experiment.quality(response)
    return {axis: quality._asdict() for axis, quality in zip(AXES, found, strict=True)}


def identify(source: Source, base: Airframe, check: Source | None = None) -> Identified:
    experiment = source.experiment
    fit = experiment.fit()
    level, vertical = experiment.quality(fit.response)
    candidates = {f"{axis}_lag": _lag(axis, fit, source.link_delay, base) for axis in AXES}
    candidates |= {"thrust_gain": _thrust_gain(fit, source, base), "drag": _drag(fit)}
    airframe, values = base, {}
    for key, found in candidates.items():
        quality = level if key in ("horizontal_lag", "drag") else vertical
        airframe, values[key] = _take(airframe, key, found, quality)
    load = None
    if experiment.cable:
        load = {
            "cable": experiment.cable[0],
            "cable_scatter": experiment.cable[1],
            "mass_ratio": fit.response.load_ratio,
            "mass_ratio_error": fit.errors.load_ratio,
            "mass_ratio_from": experiment.ratio_from,
        }
    facts = {
        "source": str(source.path),
        "layout": source.layout,
        "vehicle": source.vehicle,
        "seconds": experiment.seconds,
        "link_delay": source.link_delay,
        "quality": _qualities(source, fit, source),
        "tilt_gain": fit.response.horizontal_gain,
        "trim_rate": fit.response.trim_rate,
        "marker_height": experiment.marker_height and experiment.marker_height._asdict(),
        "values": values,
        "load": load,
        "check": check and {"source": str(check.path), "quality": _qualities(check, fit, source)},
    }
    return Identified(airframe, facts)


def _take(
    airframe: Airframe, key: str, found: dict[str, Any], quality: Quality
) -> tuple[Airframe, dict[str, Any]]:
    value = found.pop("value")
    if quality.explained < EXPLAINED:
        value, found["note"] = None, "the model explains too little of this flight"
    if value is not None:
        try:
            airframe = Airframe.model_validate(airframe.model_dump() | {key: value})
        except ValidationError:
            value, found["note"] = None, "outside the range of an airframe"
    return airframe, found | {"taken": value is not None, "written": airframe.model_dump()[key]}


def _is_sure(error: float, time: float) -> bool:
    return error <= max(SURE * time, SURE_TIME)


def _lag(axis: str, fit: Fit, link_delay: float, base: Airframe) -> dict[str, Any]:
    delay, lag, delay_error, lag_error = (
        getattr(values, f"{axis}_{part}")
        for values in (fit.response, fit.errors)
        for part in ("delay", "lag")
    )
    total, total_error = delay + lag - link_delay, fit.total_errors[AXES.index(axis)]
    found: dict[str, Any] = {
        "fitted": {"delay": delay - link_delay, "time_constant": lag, "total": total},
        "error": {"delay": delay_error, "time_constant": lag_error, "total": total_error},
        "note": None,
    }
    if not _is_sure(total_error, total):
        return found | {"value": None, "note": "the flight moves too little to tell"}
    if not _is_sure(lag_error, lag):
        given = getattr(base, f"{axis}_lag")
        lag = total * given.time_constant / (given.delay + given.time_constant)
        found["note"] = "only the sum is sure, so it is split as before"
    lag = max(min(lag, total), SHORTEST_LAG)  # a link quicker than stated leaves no delay
    value = {"delay": round(max(total - lag, 0.0), 3), "time_constant": round(lag, 3)}
    return found | {"value": value}


def _thrust_gain(fit: Fit, source: Source, base: Airframe) -> dict[str, Any]:
    """Wind misleads the hover, and a curved thrust map the manoeuvres, so both must agree."""
    gain, error = fit.response.vertical_gain, fit.errors.vertical_gain
    hover = fit.hover_gain if source.knows_thrust else None
    found: dict[str, Any] = {"fitted": gain, "error": error, "hover": hover, "note": None}
    if hover is None:
        return found | {"value": None, "note": "the recording's thrust is not in m/s^2"}
    if fit.response.trim_rate:
        return found | {"value": None, "note": "the firmware learns its hover thrust, and hides it"}
    if error > SURE_GAIN:
        return found | {"value": None, "note": "the flight moves too little to tell"}
    if abs(hover - gain) > SURE_GAIN:
        found["note"] = f"the hover shows {hover:.2f}, so it moves only as far as both agree"
    return found | {"value": round(statistics.median([base.thrust_gain, gain, hover]), 3)}


def _drag(fit: Fit) -> dict[str, Any]:
    drag, error = fit.response.drag, fit.errors.drag
    found = {"fitted": drag, "error": error, "note": None}
    if error > max(SURE * drag, SURE_DRAG):
        return found | {"value": None, "note": "the flight moves too little to tell"}
    return found | {"value": round(drag, 3)}
