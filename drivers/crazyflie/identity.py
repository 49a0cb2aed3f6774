"""What a Crazyflie says that it is, against what the mission and the lab file say."""

import re

from drivers.crazyflie.connection import Connection
from drivers.crazyflie.decks import DECKS
from drivers.findings import DriverError, Finding, judge
from drivers.settings import LabVehicle
from drivers.vehicle import Assignment

FULL_POSE_FIXED = (2025, 9, 1)  # before this release, a fed attitude is unstable at large yaw
FULL_POSE_PROTOCOL = 11  # release 2025.09 has 10 already
BRUSHLESS_ARM = 0.048  # m from centre to motor; a 2.1 has 0.046, and a Brushless 0.05


def takes_full_pose(protocol: int, tag: str) -> bool:
    release = re.match(r"(\d{4})\.(\d+)(?:\.(\d+))?", tag)
    numbers = tuple(int(part or 0) for part in release.groups()) if release else ()
    return protocol >= FULL_POSE_PROTOCOL or numbers >= FULL_POSE_FIXED


def check_model(name: str, model: str, arm: float | None) -> Finding:
    """A Brushless that is flown as a 2.1 gives 1.7 times the thrust asked for."""
    if not (model.startswith("Crazyflie 2") and arm):
        return Finding(name, "model", "ok", model or "not reported")
    real, stated = (
        "crazyflie-brushless" if brushless else "crazyflie"
        for brushless in ("Brushless" in model, arm > BRUSHLESS_ARM)
    )
    detail = model + ("" if real == stated else f", and the mission has a {stated}")
    return judge(name, "model", real == stated, detail, f"base its `model` on {real}")


def fitted_decks(connection: Connection) -> list[str]:
    has, value = connection.spelling_of, connection.value
    return [kind for kind, deck in DECKS.items() if any(map(value, filter(has, deck.parameters)))]


def check_decks(vehicle: LabVehicle, assignment: Assignment, fitted: list[str]) -> Finding | None:
    """Raises DriverError if nothing would aid its estimator."""
    found = " and ".join(f"a {DECKS[kind].name} deck" for kind in fitted) or "no positioning deck"
    if assignment.tracked:
        detail = f"it has {found}, which its estimator mixes with the tracker's poses"
        return Finding(vehicle.name, "deck", "warn", detail, "take it off") if fitted else None
    if assignment.deck and assignment.deck not in fitted:
        advice = f"fit a {DECKS[assignment.deck].name} deck, or mend the tracker's `kind`"
        raise DriverError("deck", f"it has {found}", advice)
    if not assignment.deck and vehicle.address.scheme != "udp":
        advice = (
            f"set the tracker's `kind` to {fitted[0]}" if fitted else "fit one, or use a tracker"
        )
        raise DriverError("deck", f"it has {found}, and `kind: onboard` is for a SITL", advice)
    return None
