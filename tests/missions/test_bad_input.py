import json
import math
import zlib

import numpy as np
import pytest
import zstandard
from mcap import records

from flight.errors import Refusal
from flight.log.container import MAGIC, _encoded
from flight.log.reader import LogReader
from flight.records import Note
from missions.common.documents import Document
from missions.files.loading import checked_mission, load_mission
from missions.flying.script.requests import angles, seconds, vectors
from missions.results.flight_log import FlightLog
from missions.results.report.series import read_series
from tests import fuzzing
from tests.helpers import goto, volary
from tests.missions.made_logs import tick_of, write_log
from volary import fly

MIB = 2**20


def packed_log(path, chunks, mebibytes, stated=None):
    """A sound header, then chunks of records that no reader knows, which are all zeros."""
    piece = bytes([0x80]) + (MIB - 9).to_bytes(8, "little") + bytes(MIB - 9)
    packer = zstandard.ZstdCompressor(1).compressobj()
    data = b"".join(packer.compress(piece) for _ in range(mebibytes)) + packer.flush()
    chunk = records.Chunk("zstd", data, 0, 0, 0, stated or mebibytes * MIB)
    path.write_bytes(MAGIC + _encoded(fuzzing.sample_records()[0], *[chunk] * chunks))
    return path


@pytest.mark.parametrize(
    ("chunks", "mebibytes", "words"), [(1, 64, "limit of 16 MiB"), (128, 8, "200 times its size")]
)
def test_a_log_that_unpacks_beyond_reason_is_refused(tmp_path, chunks, mebibytes, words):
    log = packed_log(tmp_path / "flight.mcap", chunks, mebibytes)
    with fuzzing.memory_cap(60 * MIB), pytest.raises(Refusal, match=words):
        list(LogReader(log).ticks())


def test_the_command_says_so_in_one_line(tmp_path):
    result = volary("export", packed_log(tmp_path / "flight.mcap", 128, 8))
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)


@pytest.mark.parametrize("stated", [5, 2**60])
def test_a_chunk_that_misstates_its_size_is_damage(tmp_path, stated):
    log = LogReader(packed_log(tmp_path / "flight.mcap", 1, 2, stated))
    assert (list(log.ticks()), log.complete) == ([], False)


def test_a_chunk_with_a_wrong_checksum_is_damage(tmp_path):
    header, *rest, _ = fuzzing.sample_records()
    data, counts = _encoded(*rest), []
    for crc in (zlib.crc32(data), zlib.crc32(data) ^ 1):
        chunk = records.Chunk("", data, 0, 0, crc, len(data))
        (tmp_path / "log").write_bytes(MAGIC + _encoded(header, chunk))
        counts.append(len(list(FlightLog(tmp_path / "log").ticks())))
    assert counts[0] > counts[1] == 0


def test_a_damaged_summary_is_left_out_and_the_ticks_stand(tmp_path):
    (tmp_path / "log").write_bytes(fuzzing.SAMPLE.read_bytes().replace(b"tick_ms", b"tick_mz"))
    log = FlightLog(tmp_path / "log")
    assert len(list(log.ticks())) == len(list(FlightLog(fuzzing.SAMPLE).ticks()))
    assert (log.summary, log.complete) == (None, False)


def test_a_log_s_huge_numbers_are_not_drawn(tmp_path):
    ticks = [tick_of(0.0, [(1.7e308, 2, 1)], notes=[Note(0.0, "x", "a", (-1.7e308,))])]
    series = read_series(write_log(tmp_path / "log", goto(), ticks), lambda share: None)
    np.testing.assert_equal(series.estimates["position"][0, 0], (np.nan, 2, 1))
    assert math.isnan(series.noted["x"]["a"][0].values[0])


def test_fuzzed_logs_are_read_as_far_as_they_go_or_refused(tmp_path):
    with fuzzing.memory_cap():
        assert 20 < fuzzing.fuzz_logs(range(160), tmp_path) < 140


@pytest.mark.parametrize("seed", range(2))
def test_fuzzed_wires_raise_nothing(seed):
    with fuzzing.memory_cap():
        assert fuzzing.fuzz_bus(seed, 200)["malformed"] > 100
        assert fuzzing.fuzz_autopilot(seed, 500) > 0


def numbers_in(value, place=()):
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value[:1]):
            yield from numbers_in(inner, (*place, key))
    elif isinstance(value, float):
        yield place


@pytest.mark.parametrize("name", ["crossing", "urban"])
@pytest.mark.parametrize("value", [1e300, -1e300, math.nan, math.inf])
def test_no_number_of_a_mission_may_be_huge(name, value):
    text = load_mission(name).model_dump_json()
    places = list(numbers_in(json.loads(text)))
    assert len(places) > 50
    for *path, last in places:
        holder = data = json.loads(text)
        for key in path:
            holder = holder[key]
        holder[last] = value
        named = [key for key in (*path, last) if isinstance(key, str)][-1]
        with pytest.raises(Refusal, match=named):
            checked_mission(Document("m", data))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("vehicles.a.model.motor_thrust=1e300", "motor_thrust: must be less than or equal to 2000"),
        ("vehicles.a.model.motor_thrust=120", "times the weight, over the limit of 30"),
        ("vehicles.a.model.arm=1e-300", "arm: must be greater"),
        ("sim.disturbance.rate=1e-300", "rate: must be 1e-09 or more"),
        ("vehicles.a.load={mass: 1e-300, cable: 0.5}", "mass: must be 1e-09 or more"),
        ("sim.crowd={count: 1, radius: 1e9}", "crowd.radius: must be less"),
    ],
)
def test_an_absurd_number_is_refused_by_its_key(change, words):
    with pytest.raises(Refusal, match=words):
        load_mission("goto", [change])


def test_what_is_nearly_zero_may_stand_for_zero():
    mission = load_mission("goto", ["vehicles.a.yaw=6e-17", "sim.mismatch.hook=1e-300"])
    assert (mission.vehicles[0].yaw, mission.sim.mismatch.hook) == (6e-17, 1e-300)


@pytest.mark.parametrize("value", [True, np.True_, "1", 1j, 10**400, 1e300, math.nan], ids=repr)
def test_an_order_takes_only_real_and_moderate_numbers(value):
    for ask in (
        lambda: angles("go_to", value, 1),
        lambda: angles("go_to", [0.5, value], 2),
        lambda: vectors("go_to", [0, 0.5, value], 1),
        lambda: seconds("sleep", value),
    ):
        with pytest.raises(Refusal, match=r"^(go_to|sleep): "):
            ask()


def test_true_is_no_number_in_a_script():
    with pytest.raises(Refusal, match="a seed is a whole number"):
        fly("goto", seed=True)
    with fly("goto") as drone:
        with pytest.raises(Refusal, match="take_off"):
            drone.take_off(True)
        drone.take_off()
        for order in (
            lambda: drone.turn_to(True),
            lambda: drone.go_to([0, 0, 1], speed=True),
            lambda: drone.go_to([0, 0, 1], timeout=10**5000),
            lambda: drone.follow([[0, 0, 1], [0, True, 1]]),
            lambda: drone.move([0.1, 0, 0], True),
        ):
            with pytest.raises(Refusal):
                order()
