"""A log's mission and sensing, with `--set` changes."""

from collections.abc import Sequence
from typing import Any

from flight.errors import Refusal
from flight.settings import Settings
from missions.common.documents import Document
from missions.files.loading import changed, checked_mission, load_settings
from missions.files.mission import Mission, Sensing
from missions.results.flight_log import FlightLog


class _Section(Settings):
    sensing: Sensing


def is_of_sensing(change: str) -> bool:
    return change.strip().lower().startswith("sensing.")


def sensing_of(log: FlightLog, changes: Sequence[str]) -> Sensing:
    own = list(filter(is_of_sensing, changes))
    sensing = load_settings(_Section, own, {"sensing": log.sensing.model_dump(mode="json")}).sensing
    if len(sensing.link_delays) != len(log.mission.vehicles):
        raise Refusal("--set sensing.link_delays: needs one for each vehicle")
    values = (
        *sensing.link_delays,
        *sensing.model_dump(exclude={"link_delays", "no_release"}).values(),
    )
    if own and (min(values) < 0 or sensing.position_noise == 0 or max(sensing.link_delays) > 0.2):
        limits = "none is negative, position_noise is above 0, and link_delays are 0.2 s at most"
        raise Refusal(f"--set sensing: out of range; {limits}")
    return sensing


def mission_of(log: FlightLog, changes: Sequence[str]) -> Mission:
    own = [change for change in changes if not is_of_sensing(change)]
    mission = checked_mission(changed(Document(str(log.path), _as_written(log.mission)), own))
    logged = _fixed_by_inputs(log.mission)
    for what, value in _fixed_by_inputs(mission).items():
        if value != logged[what]:
            raise Refusal(f"--set: a replay cannot change {what}, since the log's inputs stay")
    return mission


def _as_written(mission: Mission) -> dict[str, Any]:
    data = mission.model_dump(mode="json")
    data["vehicles"] += data.pop("rovers")
    # A log has every default filled in, and a task may treat a limit that was written differently.
    fields = type(mission.task).model_fields
    for key, value in mission.task:
        if key != "kind" and value == fields[key].default:
            del data["task"][key]
    return data


def _fixed_by_inputs(mission: Mission) -> dict[str, object]:
    return {
        "the rate": mission.rate,
        "the vehicles' names or number": (mission.names, [r.name for r in mission.rovers]),
        "which vehicles carry something": [v.has_second_body for v in mission.vehicles],
        "the number of tracked obstacles": len(mission.tracked_obstacles()),
        "`sim`, but for sim.safety_filter": mission.sim.model_dump(exclude={"safety_filter"}),
    }
