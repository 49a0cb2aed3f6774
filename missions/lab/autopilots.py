"""Real autopilots for the emulator: where they are, and how their user must set them up."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from flight.errors import Refusal
from flight.vehicles import Vehicle
from missions.results.outputs import refusing_os_errors, replace_text
from sim.autopilot.bridge import Px4Bridge
from sim.autopilot.parameters import parameters_for
from sim.autopilot.wires import FIRST_PORT, Board, Sitl, Wire

SCRIPT = "px4-rc.params"  # SITL runs the first of this name on its PATH as it boots
SITL_AIRFRAME = 10016  # a quadrotor that waits for a simulator on TCP


@dataclass(frozen=True)
class Autopilots:
    kind: str | None  # stand-ins if unset
    port: int | None
    boards: Sequence[str]
    wait: float  # s

    def open(self, vehicles: Sequence[Vehicle]) -> list[Wire]:
        if self.kind is None:
            if self.port or self.boards:
                raise Refusal("--port and --board are for a real autopilot; add --autopilot px4")
            return []
        if self.kind.lower() != "px4":
            raise Refusal(f"--autopilot: {self.kind!r} is not supported; only px4 is")
        if others := [vehicle.name for vehicle in vehicles if vehicle.model.firmware != "px4"]:
            advice = "give it a PX4 airframe, such as x500"
            raise Refusal(f"--autopilot px4: vehicle {others[0]} is a Crazyflie; {advice}")
        if not self.boards:
            return [Sitl((self.port or FIRST_PORT) + index) for index in range(len(vehicles))]
        if self.port:
            raise Refusal("--port is for SITL and --board for a board; give one of them")
        if len(self.boards) != len(vehicles):
            raise Refusal(f"--board: give one for each vehicle, so {len(vehicles)} in all")
        return [Board(device) for device in self.boards]


def write_parameters(
    lab: Path, names: Sequence[str], bridges: Sequence[Px4Bridge], tracked: bool
) -> str:
    """Into a folder for each vehicle, beside the lab file. Returns what to do with them."""
    lines = []
    for name, bridge in zip(names, bridges, strict=True):
        path, wire = lab.with_name(f"{lab.name}.px4") / name / SCRIPT, bridge.wire
        values = parameters_for(bridge.body, tracked, wire.is_board)
        with refusing_os_errors(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            replace_text(path, "".join(f"param set {key} {values[key]:g}\n" for key in values))
        lines.append(f"Waiting for {name}'s PX4 on {wire.place}. Its parameters are in {path}.")
        if not isinstance(wire, Sitl):
            lines.append("  Take its propellers off, and run that file's lines in its console.")
        else:
            start = f"PX4_SYS_AUTOSTART={SITL_AIRFRAME} bin/px4 -i {wire.instance}"
            folder = shlex.quote(str(path.parent.absolute()))
            lines.append(f'  In its build folder, run: PATH={folder}:"$PATH" {start}')
    return "\n".join(lines)
