"""What a preflight check finds."""

from dataclasses import dataclass, field
from typing import Literal

Status = Literal["ok", "warn", "fail"]


@dataclass(frozen=True)
class Finding:
    subject: str  # a vehicle's name, "tracker" or "lab"
    item: str
    status: Status
    detail: str
    advice: str = ""  # what to do, unless it is ok
    set_to: dict[str, float] = field(default_factory=dict)  # the parameters that would mend it
    read: dict[str, float] = field(default_factory=dict)  # a firmware's, as they are now


def judge(
    subject: str, item: str, good: bool, detail: str, advice: str, otherwise: Status = "fail"
) -> Finding:
    if good:
        return Finding(subject, item, "ok", detail)
    return Finding(subject, item, otherwise, detail, advice)


class DriverError(Exception):
    """A device cannot be used. It becomes a failed finding."""

    def __init__(self, item: str, detail: str, advice: str) -> None:
        super().__init__(detail)
        self.item, self.detail, self.advice = item, detail, advice
