"""A flight log together with the mission that it holds."""

from pathlib import Path

from flight.errors import Refusal
from flight.log.reader import LogReader
from missions.common.console import warn
from missions.files.mission import Mission, Sensing
from missions.results.outputs import LOG

MAX_REHEARSALS = 100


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
        except (KeyError, ValueError) as error:
            cause = "its mission cannot be read; it is damaged, or needs a newer Volary"
            raise Refusal(f"{self.path}: {cause}") from error


def warn_if_cut(path: Path, complete: bool) -> None:
    if not complete:
        warn(f"{path} is cut short or damaged; read as far as it goes")
