"""The lab file that describes a running emulator."""

import socket
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from flight.errors import Refusal
from flight.vehicles import Rover, Vehicle
from missions.common.documents import as_yaml
from missions.files.mission import Mission
from missions.results.outputs import refusing_os_errors, replace_text
from sim.autopilot.bridge import Px4Bridge
from sim.emulator import Emulator, load_body
from sim.standins.air import CHANNEL, Air, address_of
from sim.standins.crazyflie import SERVO, SERVO_OPEN
from sim.standins.crazyradio import MODELS
from sim.standins.px4 import Px4StandIn
from sim.standins.vehicle import StandIn

EMULATED = "# Written by `volary emulate`, and valid while it runs.\n"
LINK_KEYS = ("link", "local_port", "system_id", "release")


def _free_port() -> int:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _radio_links(air: Air) -> Iterator[tuple[object, dict[str, Any]]]:
    """A packet waits for its vehicle's turn, and in cflib's own driver for one more."""
    model, count = MODELS[air.settings.model], len(air.vehicles)
    turn = model.packet_time + model.control_time * (count > 1 and not model.has_inline_mode)
    delay = round(min(count * turn * (0.7 if model.has_inline_mode else 1.5) + 0.004, 0.2), 4)
    for index, vehicle in enumerate(air.vehicles):
        link = f"radio://127.0.0.1:{air.port}/{CHANNEL}/2M/{address_of(index).hex().upper()}"
        yield vehicle, {"link": link, "link_delay": delay}


def _body(name: str, emulator: Emulator) -> str | dict[str, str]:
    return {"name": name, "marker": "single"} if name in emulator.single else name


def _release_of(stand_in: StandIn) -> dict[str, Any]:
    if isinstance(stand_in, Px4Bridge):
        return {"kind": "actuator", "number": 1, "open": 1, "closed": -1}
    if isinstance(stand_in, Px4StandIn):
        return {"kind": "gripper"}
    return {"kind": "parameter", "name": SERVO, "open": SERVO_OPEN, "closed": 0}


def _swap_links(mission: Mission, entries: list[dict[str, Any]]) -> None:
    named = {entry["name"].lower(): entry for entry in entries}
    for fault in mission.sim.faults:
        if str(fault.kind) == "swapped_links":
            pair = [named[str(name).lower()] for name in (fault.vehicle, fault.other)]
            links = [{key: entry.pop(key) for key in LINK_KEYS if key in entry} for entry in pair]
            for entry, link in zip(pair, reversed(links), strict=True):
                entry |= link


def emulated_lab(mission: Mission, emulator: Emulator, tracker: bool) -> dict[str, Any]:
    sensing, vehicles, count = mission.sensing(), [], len(mission.vehicles)
    everyone: list[Vehicle | Rover] = [*mission.vehicles, *mission.rovers]
    on_radio = dict(_radio_links(emulator.air)) if emulator.air else {}
    for vehicle, stand_in in zip(everyone, [*emulator.vehicles, *emulator.rovers], strict=True):
        entry: dict[str, Any] = {"name": vehicle.name, "link": f"udp://127.0.0.1:{stand_in.port}"}
        if isinstance(stand_in, Px4StandIn | Px4Bridge):
            entry["link"] = f"udpout://127.0.0.1:{stand_in.port}"
            entry |= {"local_port": _free_port(), "system_id": stand_in.system_id}
        if tracker:
            entry["body"] = _body(vehicle.name, emulator)
        if tracker and isinstance(vehicle, Vehicle) and vehicle.has_second_body:
            entry["load"] = _body(load_body(vehicle.name), emulator)
        if isinstance(vehicle, Vehicle) and vehicle.load:
            entry["release"] = _release_of(stand_in)
        entry["start"] = list(vehicle.start)
        entry["link_delay"] = round(min(mission.sim.link.delay + 0.003, 0.2), 4)  # and the sockets'
        entry["accelerometer_noise"] = round(sensing.accelerometer_noise, 3)
        vehicles.append(entry | on_radio.get(stand_in, {}))
    _swap_links(mission, vehicles)
    mocap = {
        "kind": emulator.mocap,
        "host": f"127.0.0.1:{emulator.tracker.port}",
        "latency": round(min(mission.sim.mocap.latency + 0.002, 0.1), 4),
        "position_noise": max(sensing.position_noise, 1e-4),
    }
    return {
        "version": 1,
        "arena": mission.arena.model_dump(mode="json"),
        "tracker": mocap if tracker else {"kind": emulator.deck or "onboard"},
        "vehicles": vehicles[:count],
        "rovers": vehicles[count:],
        "obstacles": [
            {"name": each.name, "body": each.name} for each in mission.tracked_obstacles()
        ],
    }


def remove_old_lab(path: Path) -> None:
    """Whoever waits for the file must not find the last emulator's."""
    with refusing_os_errors(path):
        if path.exists():
            with path.open("rb") as stream:
                if stream.readline(200) not in (EMULATED.encode(), b""):
                    raise Refusal(f"{path}: no emulator wrote this file, so it is not overwritten")
            path.unlink()


def write_emulated_lab(path: Path, mission: Mission, emulator: Emulator, tracker: bool) -> None:
    text = as_yaml(emulated_lab(mission, emulator, tracker))
    with refusing_os_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_text(path, EMULATED + text)
