"""A flight log together with the mission that it holds."""

from pathlib import Path
from typing import Any

from flight.errors import Refusal
from flight.log.reader import LoggedTick, LogReader
from flight.records import Mode, Phase, Reply, Response
from missions.common.console import warn
from missions.files.mission import Mission, Sensing
from missions.results.outputs import LOG
from missions.results.wording import flight_facts, verdict

MAX_REHEARSALS = 100
OPTIONAL = ("/status", "/answers", "/truth", "/truth/movers")
CODES = (
    ("/decisions", "phase", bytes(Phase)),
    ("/decisions", "response", bytes(Response)),
    ("/answers", "reply", bytes(Reply)),
    ("/setpoints", "mode", bytes(Mode)),
)


def locate_log(path: Path) -> Path:
    """A run's folder stands for the log in it."""
    return path / LOG if path.is_dir() else path


class FlightLog(LogReader):
    def __init__(self, path: Path) -> None:
        super().__init__(locate_log(path))
        try:
            self.mission = Mission.model_validate_json(self.header["mission"])
            self.sensing = Sensing.model_validate_json(self.header["sensing"])
            self.seed = int(self.header["seed"])
            self.rehearsals = min(int(self.header.get("rehearsals", 1)), MAX_REHEARSALS)
            if self.seed < 0 or len(self.sensing.link_delays) != len(self.mission.vehicles):
                raise ValueError("not of this mission")
        except (KeyError, ValueError) as error:
            cause = "its mission cannot be read; it is damaged, or needs a newer Volary"
            raise Refusal(f"{self.path}: {cause}") from error
        vehicles, movers = self.mission.vehicles, len(self.mission.room().tracked)
        carried = sum(vehicle.has_second_body for vehicle in vehicles)
        each = ("/telemetry", "/estimates", "/status", "/answers", "/decisions", "/setpoints")
        self._counts = dict.fromkeys((*each, "/truth"), len(vehicles)) | {
            "/tracker": len(vehicles) + carried + movers,
            "/movers": movers,
            "/truth/movers": movers,
            "/rovers": len(self.mission.rovers),
            "/timing": 1,
        }
        self._topics: set[str] = set()

    def _check_tick(self, tick: LoggedTick) -> None:
        topics = tick.rows.keys() & self._counts
        self._topics = self._topics or topics
        if topics != self._topics:
            raise ValueError("its topics are not the first tick's")
        for topic, count in self._counts.items():
            rows = tick.rows.get(topic)
            if (count and topic not in OPTIONAL) if rows is None else len(rows) != count:
                raise ValueError(f"{topic} does not fit the mission")
        for topic, field, known in CODES:
            if topic in tick.rows and tick.rows[topic][field].tobytes().translate(None, known):
                raise ValueError(f"an unknown {field}")

    def _check_summary(self, summary: dict[str, Any]) -> None:
        """It has no checksum, so it is sound if it can be put in words."""
        verdict(summary)
        flight_facts(summary)


def warn_if_cut(path: Path, complete: bool) -> None:
    if not complete:
        warn(f"{path} is cut short or damaged; read as far as it goes")
