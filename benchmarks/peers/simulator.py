"""Our simulator beside crazyflow and RotorPy."""

from collections.abc import Callable
from functools import partial
from itertools import count as counter

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.common import print_table
from benchmarks.peers.process import Peer, in_turns, started
from benchmarks.peers.work import CALL, LAP, STEPS, circle, manoeuvre, places, step_seconds
from flight.airframes import AIRFRAMES
from flight.geometry import Box, Room
from flight.records import GRAVITY, SETPOINT, Array, Mode, Rows, frozen
from flight.vehicles import Vehicle
from sim.bodies import build_bodies
from sim.commander import deliver
from sim.physics import advance, move
from sim.settings import SimSettings
from sim.simulator import Simulator

COUNTS = (1, 10, 100, 1000)
ROUNDS = 7


def _team(count: int) -> tuple[list[Vehicle], list[Rows]]:
    """Crazyflies, and the setpoints of a lap."""
    setpoints, course = np.zeros((LAP, count), SETPOINT), circle(count)
    setpoints["mode"] = Mode.POSITION
    for which, name in enumerate(("position", "velocity", "acceleration")):
        setpoints[name] = course[:, :, which]
    return [Vehicle(name="a", start=tuple(place)) for place in places(count)], list(
        map(frozen, setpoints)
    )


def like_for_like(count: int) -> Callable[[], float]:
    """The simulator's own kernels, without its sensors, radio, wind, downwash and referee."""
    vehicles, commands = _team(count)
    bodies, everyone = build_bodies(vehicles), np.ones(count, bool)

    def lap() -> Array:
        bodies["charge"] = 1.0
        for setpoints in commands:
            deliver(bodies, setpoints, everyone)
            advance(bodies, STEPS)
            positions = bodies["position"].copy()
        return positions

    lap()
    return partial(step_seconds, lap, count)


def every_feature(count: int) -> Callable[[], float]:
    (vehicles, commands), calls = _team(count), counter()
    room = Room(Box(min=(-2, -2, 0), max=(40, 40, 3)))
    # No loop makes up for flaws here, so they are small. They cost as much to compute.
    flaws = dict.fromkeys(
        ("centre_of_mass", "weak_motor", "tilt_error", "draught", "ground_effect"), 1e-4
    )
    settings = SimSettings(disturbance={"std": 0.2}, mismatch=flaws)
    simulator = Simulator(vehicles, room, settings, np.random.SeedSequence(0))

    def lap() -> Array:
        simulator.bodies["charge"] = 1.0
        for setpoints in commands:
            now = simulator.wait_until(next(calls) * CALL)
            positions = simulator.poses(now)["position"].copy()
            simulator.telemetry(now)
            simulator.send(now, setpoints)
        return positions

    lap()
    return partial(step_seconds, lap, count)


def _rates(*seconds: float) -> list[str]:
    return [f"{1e-6 / each:.3g}" for each in seconds]


def against_crazyflow(crazyflow: Peer) -> None:
    rows = []
    for count in COUNTS:
        theirs = [partial(crazyflow, "fly", count, fused) for fused in (False, True)]
        plain, fused, bare, full = in_turns(
            ROUNDS, *theirs, like_for_like(count), every_feature(count)
        )
        ratios = [f"{min(plain, fused) / ours:.1f}" for ours in (bare, full)]
        rows.append(
            [f"{count:,}", *_rates(plain, fused, bare), ratios[0], *_rates(full), ratios[1]]
        )
    theirs = ["crazyflow, `Sim.step`", "crazyflow, fused"]
    print("Millions of vehicle steps a second:\n")
    print_table(["Vehicles", *theirs, "Ours", "Ratio", "With every feature", "Ratio"], rows)


def open_loop() -> Array:
    """Position and attitude of a Hummingbird after each step of the manoeuvre, in a vacuum."""
    vehicle = Vehicle(name="a", model={"base": "hummingbird", "drag": 0}, start=(0, 0, 0))
    bodies, hover, path = build_bodies([vehicle]), vehicle.model.mass / 4, []
    bodies["on_floor"], bodies["ground"], bodies["thrusts"] = False, -100.0, hover * GRAVITY
    for shares in manoeuvre():
        bodies["motor_commands"] = shares * hover * GRAVITY
        move(bodies)
        path.append([*bodies["position"][0], *bodies["attitude"][0]])
    return np.array(path)


def against_rotorpy(rotorpy: Peer) -> None:
    theirs, *ours = in_turns(3, partial(rotorpy, "fly"), like_for_like(1), every_feature(1))
    row = [f"{1 / theirs:,.0f}"]
    for seconds in ours:
        row += [f"{1 / seconds:,.0f}", f"{theirs / seconds:,.0f}"]
    print("Steps a second, of one vehicle:\n")
    print_table(["RotorPy", "Ours", "Ratio", "With every feature", "Ratio"], [row])

    frame, mine = AIRFRAMES["hummingbird"], open_loop()
    path = rotorpy("open_loop", GRAVITY, frame.vertical_lag.time_constant, frame.yaw_torque_ratio)
    turns = Rotation.from_quat(path[:, 3:])
    figures = (
        np.linalg.norm(np.diff(path[:, :3], axis=0), axis=1).sum(),
        np.degrees(turns.magnitude().max()),
        1e3 * np.linalg.norm(mine[:, :3] - path[:, :3], axis=1).max(),
        np.degrees((turns.inv() * Rotation.from_quat(mine[:, 3:])).magnitude().max()),
    )
    heading = ["Open loop: flown (m)", "Turned (°)", "Worst difference (mm)", "(°)"]
    print_table(heading, [[f"{figure:.2f}" for figure in figures]])


def compare(python: str) -> None:
    for name, against in (("crazyflow", against_crazyflow), ("rotorpy", against_rotorpy)):
        with started(python, name) as peer:
            if peer:
                against(peer)
