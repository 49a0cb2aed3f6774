"""Commands that set up a lab."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from missions.cli.options import AsJson, Changes, MissionName, RunFolder, Seed, Yes


def emulate(
    mission: MissionName,
    write_lab: Annotated[Path, Option(help="The lab file to write once it is ready.")],
    seed: Seed = 0,
    changes: Changes = None,
    tracker: Annotated[bool, Option(help="Without one, vehicles locate themselves.")] = True,
    autopilot: Annotated[
        str | None, Option(metavar="px4", help="Give the physics to a real PX4 that you run.")
    ] = None,
    port: Annotated[
        int | None,
        Option(min=4560, max=55_000, help="TCP port of the first vehicle's SITL; 4560 if unset."),
    ] = None,
    board: Annotated[
        list[str] | None,
        Option(metavar="DEVICE", help="A board in HITL mode in place of SITL, for each vehicle."),
    ] = None,
    wait: Annotated[int, Option(min=1, help="Seconds to wait for the real PX4.")] = 120,
    write_truth: Annotated[Path | None, Option(help="A CSV file for the true positions.")] = None,
    radio: Annotated[
        str | None,
        Option(metavar="pa|2.0|inline", help="Put the Crazyflies on a stand-in Crazyradio."),
    ] = None,
    usb_errors: Annotated[
        float, Option(min=0, max=1, help="The share of that radio's transfers that fail.")
    ] = 0.0,
    deck: Annotated[
        str | None,
        Option(metavar="lighthouse|loco|flow", help="A deck on each, in place of the tracker."),
    ] = None,
    mocap: Annotated[
        str | None,
        Option(metavar="vicon|optitrack|qualisys|vrpn", help="The tracker; Vicon if unset."),
    ] = None,
    single_markers: Annotated[
        bool, Option("--single-markers", help="One marker on each Crazyflie and each load.")
    ] = False,
    hand: Annotated[
        bool, Option("--hand", help="Lift and tilt each vehicle whose name you type, for setup.")
    ] = False,
) -> None:
    """Serve a mission's vehicles and tracker on loopback, until Ctrl-C.

    Exit status: 1 if there was a collision, an arena exit or a hard landing, or PX4 was lost.
    """
    from missions.cli.commands.emulate import Devices, emulate
    from missions.lab.autopilots import Autopilots

    real = Autopilots(autopilot, port, board or [], wait)
    radio, deck, mocap = (name and name.lower() for name in (radio, deck, mocap))
    devices = Devices(tracker and not deck, radio, usb_errors, deck, mocap, single_markers, hand)
    raise Exit(emulate(mission, changes or [], seed, devices, real, write_lab, write_truth))


def agent(
    mission: MissionName,
    vehicles: Annotated[str, Option(metavar="A,B,C", help="Those that this agent flies.")],
    lab: Annotated[Path, Option(help="The lab file, with every agent's vehicles.")],
    listen: Annotated[
        list[str] | None, Option(metavar="HOST:PORT", help="Where other agents reach it.")
    ] = None,
    connect: Annotated[
        list[str] | None, Option(metavar="HOST:PORT", help="Where another agent listens.")
    ] = None,
    tls: Annotated[Path | None, Option(help="A folder with ca.pem, cert.pem and key.pem.")] = None,
    insecure: Annotated[bool, Option("--insecure", help="Leave loopback with no TLS.")] = False,
    wait: Annotated[int, Option(min=1, help="Seconds to wait for the others.")] = 120,
    seed: Annotated[int, Option(min=0, help="The same for every agent.")] = 0,
    out: RunFolder = None,
    as_json: AsJson = False,
    changes: Changes = None,
    yes: Yes = False,
    view: Annotated[bool, Option("--view", help="Show it in a browser.")] = False,
) -> None:
    """Fly some of a mission's vehicles in a lab, while other agents fly the rest.

    Exit status, for its own vehicles: 0 succeeded, 1 flew and failed or was aborted,
    2 refused before take-off.
    """
    from drivers.bus.network import Network
    from missions.cli.commands.agent import agent
    from missions.flying.launch import Options

    network = Network(listen or [], connect or [], tls, insecure)
    options = Options(changes or [], seed, out, lab=lab, confirmed=yes, view=view)
    names = [name.strip() for name in vehicles.split(",")]
    raise Exit(agent(mission, names, network, wait, options, as_json))
