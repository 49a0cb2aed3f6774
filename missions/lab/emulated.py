"""The lab file that describes a running emulator."""

import socket
from pathlib import Path
from typing import Any

from flight.errors import Refusal
from flight.vehicles import Rover, Vehicle
from missions.common.documents import as_yaml
from missions.files.mission import Mission
from missions.results.outputs import refusing_os_errors, replace_text
from sim.autopilot.bridge import Px4Bridge
from sim.emulator import Emulator, load_body
from sim.standins.px4 import Px4StandIn

EMULATED = "# Written by `volary emulate`, and valid while it runs.\n"


def _free_port() -> int:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def emulated_lab(mission: Mission, emulator: Emulator, tracker: bool) -> dict[str, Any]:
    sensing, vehicles, count = mission.sensing(), [], len(mission.vehicles)
    everyone: list[Vehicle | Rover] = [*mission.vehicles, *mission.rovers]
    for vehicle, stand_in in zip(everyone, [*emulator.vehicles, *emulator.rovers], strict=True):
        entry: dict[str, Any] = {"name": vehicle.name, "link": f"udp://127.0.0.1:{stand_in.port}"}
        if isinstance(stand_in, Px4StandIn | Px4Bridge):
            entry["link"] = f"udpout://127.0.0.1:{stand_in.port}"
            entry |= {"local_port": _free_port(), "system_id": stand_in.system_id}
        if tracker:
            entry["body"] = vehicle.name
        if tracker and isinstance(vehicle, Vehicle) and vehicle.load:
            entry["load"] = load_body(vehicle.name)
        entry["start"] = list(vehicle.start)
        entry["link_delay"] = round(min(mission.sim.link.delay + 0.003, 0.2), 4)  # and the sockets'
        vehicles.append(entry | {"accelerometer_noise": round(sensing.accelerometer_noise, 3)})
    vicon = {
        "kind": "vicon",
        "host": f"127.0.0.1:{emulator.tracker.port}",
        "latency": round(min(mission.sim.mocap.latency + 0.002, 0.1), 4),
        "position_noise": max(sensing.position_noise, 1e-4),
    }
    return {
        "version": 1,
        "arena": mission.arena.model_dump(mode="json"),
        "tracker": vicon if tracker else {"kind": "onboard"},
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
