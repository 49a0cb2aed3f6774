"""Seeded damage to logs and to the wire formats, and what must hold whatever it is.

For a long run, under a cap on memory: python -m tests.fuzzing FIRST_SEED ROUNDS
"""

import io
import resource
import struct
import sys
import tempfile
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from mcap import records
from pymavlink.dialects.v20 import common as mavlink

from flight.errors import Refusal
from flight.log.container import MAGIC, _encoded
from flight.log.records import read_records
from missions.files.loading import load_mission
from missions.results.export import export_csv
from missions.results.flight_log import FlightLog
from missions.results.report.series import read_series
from sim.autopilot.bridge import Px4Bridge
from sim.bodies import build_bodies
from tests.agents.harness import Wire

SAMPLE = Path(__file__).parent / "formats" / "v1" / "run" / "flight.mcap"
NUMBERS = [struct.pack("<d", x) for x in (np.nan, np.inf, -1e308, 1e300, 5e-324)]
NUMBERS += [b"\xff" * 8, b"\xff\xff\xff\x7f", b"\0" * 8, struct.pack("<f", np.nan)]
WORDS = [b"1e999", b"NaN", b"-1", b"null", b"true", b"[]", b"{}", b'"x"', b"9" * 30, b"[" * 5000]


@contextmanager
def memory_cap(more=512 * 2**20):
    """On top of what this process has mapped. Only Linux tells that."""
    before, mapped = resource.getrlimit(resource.RLIMIT_AS), Path("/proc/self/statm")
    if mapped.exists():
        used = int(mapped.read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + more, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        at, way = rng.integers(len(data) + 1), rng.integers(6)
        if way < 2:
            data[at : at + 1] = rng.bytes(1)
        elif way == 2:
            number = pick(rng, NUMBERS)
            at = at // 8 * 8 + pick(rng, (0, 4))
            data[at : at + len(number)] = number
        elif way == 3:
            del data[at : at + pick(rng, (1, 8, len(data)))]
        elif start := data.find(b":", at) + 1:  # a value of JSON
            ends = [data.find(mark, start) for mark in (b",", b"}")]
            data[start : min((end for end in ends if end > 0), default=start)] = pick(rng, WORDS)
    return bytes(data)


def sample_records():
    """A short log: the start of a released one, and its summary."""
    with SAMPLE.open("rb") as stream:
        found = list(read_records(stream))
    return found[:110] + [each for each in found[110:] if isinstance(each, records.Metadata)]


def damaged_log(sound, rng):
    """Mostly inside a record, with no checksum to catch it."""
    parts = list(sound)
    index = pick(rng, (0, -1, *rng.integers(len(parts), size=6)))
    part, way = parts[index], rng.integers(8)
    if way == 0:
        del parts[index]
    elif way == 1:
        return mutated(SAMPLE.read_bytes()[:20_000], rng)
    elif isinstance(part, records.Metadata):
        key = pick(rng, list(part.metadata))
        text = mutated(part.metadata[key].encode(), rng).decode(errors="replace")
        parts[index] = replace(part, metadata=part.metadata | {key: text})
    elif isinstance(part, records.Channel):
        parts[index] = replace(part, schema_id=int(rng.integers(14)))
    else:
        parts[index] = replace(part, data=mutated(part.data, rng))
    return MAGIC + _encoded(*parts, records.Footer(0, 0, 0)) + MAGIC


def export_and_thin(log):
    export_csv(log, io.StringIO(), False, lambda share: None)
    read_series(log, lambda share: None)


def fuzz_logs(seeds, folder, use=export_and_thin):
    """Each is read as far as it goes, or refused. Returns how many were read to their end."""
    sound, path, complete = sample_records(), folder / "flight.mcap", 0
    for seed in seeds:
        path.write_bytes(damaged_log(sound, np.random.default_rng(seed)))
        with suppress(Refusal), np.errstate(all="ignore"):
            use(log := FlightLog(path))
            complete += log.complete
    return complete


def fuzz_bus(seed, count):
    """Two agents meet, and one hears damaged copies of the other's messages. Returns its drops."""
    rng, wire = np.random.default_rng(seed), Wire(seed)
    hearer, _ = wire.join("a", "ab"), wire.join("b", "ab")
    wire.run(pick(rng, (0.1, 1.0)))
    end, receive = wire.ends[0], wire.ends[0].receive

    def with_damage():
        sound = receive()
        copies = [data for _, data in sound for _ in range(10)]
        return [(end.time(), mutated(data, rng)) for data in copies] + sound

    end.receive = with_damage
    wire.run(count / 100)
    assert all(np.isfinite(peer.clock.ahead) for peer in hearer.peers.known.values())
    return hearer.peers.dropped


class _Line:
    place, is_open = "a test's line", True

    def __init__(self, is_board):
        self.is_board, self.data = is_board, b""

    def read(self, wait):
        data, self.data = self.data, b""
        return data

    def read_link(self):
        return [self.data]

    def write(self, data):
        pass

    write_link = write


def fuzz_autopilot(seed, count):
    """The motors get a thrust that they can give, whatever comes. Returns the largest."""
    rng, mission, codec = (
        np.random.default_rng(seed),
        load_mission("goto"),
        mavlink.MAVLink(None, 1),
    )
    bodies, line = build_bodies(mission.vehicles, mission.room()), _Line(seed % 2 == 1)
    bodies["thrust_limit"] = bodies["motor_thrust"]
    bridge, largest = Px4Bridge(bodies, line, mission.sim, rng, True), 0.0
    bridge.reply = lambda data: None
    for _ in range(count):
        controls = rng.choice([np.nan, np.inf, -np.inf, -1, 0.5, 3e38, 1e-40], 16)
        message = pick(
            rng,
            (
                codec.hil_actuator_controls_encode(0, controls, 128, 0),
                codec.heartbeat_encode(2, mavlink.MAV_AUTOPILOT_PX4, 32, 0, 0),
                codec.statustext_encode(0, b"text"),
            ),
        )
        data = bytes(message.pack(codec))
        if rng.random() < 0.7:  # another payload, length or kind, under a checksum that fits
            payload = mutated(data[10:-2], rng)[:255]
            kind = pick(rng, (type(message), pick(rng, list(mavlink.mavlink_map.values()))))
            body = bytes([len(payload)]) + data[2:7] + kind.id.to_bytes(3, "little") + payload
            data = (
                b"\xfd"
                + body
                + struct.pack("<H", mavlink.x25crc(body + bytes([kind.crc_extra])).crc)
            )
        line.data = mutated(data, rng) if rng.random() < 0.3 else data
        bridge.step()
        bridge._silent_for = 0.0
        bridge.drive_motors()
        bridge._in_lockstep = False
        thrusts = bodies["motor_commands"][0]
        assert ((thrusts >= 0) & (thrusts <= bodies["motor_thrust"][0])).all()
        largest = max(largest, thrusts.max())
    return largest


if __name__ == "__main__":
    first, rounds = map(int, sys.argv[1:])
    with tempfile.TemporaryDirectory() as scratch, memory_cap():
        print("whole logs:", fuzz_logs(range(first, first + rounds), Path(scratch)), "of", rounds)
        for each in range(first, first + rounds // 50):
            fuzz_bus(each, 200)
            fuzz_autopilot(each, 500)
