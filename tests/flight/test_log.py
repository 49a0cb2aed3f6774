import errno
import io
import json
import threading

import numpy as np
import pytest
from mcap.reader import make_reader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from flight.errors import Refusal
from flight.log import schemas
from flight.log.reader import LogReader, converted
from flight.log.writer import LogWriter
from flight.records import ESTIMATE, TIMING, record
from missions.flying.runner import Flight
from tests.helpers import goto


def test_other_tools_decode_the_log(cargo_run):
    """By the mcap library's index, and rosbags' decoder of the struct notation."""
    path = cargo_run[0] / "flight.mcap"
    ours = list(LogReader(path).ticks())
    store = get_typestore(Stores.EMPTY)
    with path.open("rb") as stream:
        reader = make_reader(stream, validate_crcs=True)
        header = next(reader.iter_metadata()).metadata
        latest = {
            channel.topic: (schema, message) for schema, channel, message in reader.iter_messages()
        }
    assert header["seed"] == "3"
    assert json.loads(header["mission"])["vehicles"][0]["model"]["mass"] == 0.5
    inputs = {
        "/tracker",
        "/status",
        "/answers",
        "/telemetry",
        "/estimates",
        "/decisions",
        "/setpoints",
        "/truth",
        "/timing",
    }
    assert set(ours[-1].rows) == inputs
    for topic, rows in ours[-1].rows.items():
        schema, message = latest[topic]
        name = schema.name.replace("/", "/msg/")
        store.register(get_types_from_msg(schema.data.decode(), name))
        theirs = store.deserialize_ros1(message.data, name)
        assert theirs.t == ours[-1].t
        for field in rows.dtype.names:
            assert np.array_equal([getattr(row, field) for row in theirs.rows], rows[field])
    schema, message = latest["/poses/vehicles"]
    position = json.loads(message.data)["poses"][0]["position"]
    assert schema.name == "foxglove.PosesInFrame"
    expected = ours[-1].rows["/estimates"]["position"][0]
    assert [position[axis] for axis in "xyz"] == pytest.approx(expected, abs=1e-4)


def test_a_log_cut_anywhere_reads_as_far_as_it_goes(cargo_run, tmp_path):
    whole = (cargo_run[0] / "flight.mcap").read_bytes()
    counts = []
    for size in np.linspace(4000, len(whole) - 1, 12).astype(int):
        (tmp_path / "cut.mcap").write_bytes(whole[:size])
        log = LogReader(tmp_path / "cut.mcap")
        times = [tick.t for tick in log.ticks()]
        assert times == pytest.approx(0.02 * np.arange(len(times)))
        assert not log.complete
        counts.append(len(times))
    assert counts == sorted(counts)
    assert counts[-1] > 500


def test_a_layout_with_other_fields_is_read_by_name():
    older = record(tracked="?", retired="u4", position=("f8", (3,)))
    layout = schemas.parse_rows(schemas.describe_rows("volary/Estimate", older))
    message = schemas.encode_rows(1.5, np.array([(True, 7, (1, 2, 3))], older))
    row = converted(schemas.decode_rows(message, layout)[1], ESTIMATE)[0]
    assert (row["tracked"], list(row["position"]), row["voltage"]) == (True, [1, 2, 3], 0)


def test_a_newer_format_is_refused(tmp_path):
    LogWriter((tmp_path / "log").open("wb"), {"version": "2"}, real_time=False).close()
    with pytest.raises(Refusal, match="format 2 needs a newer Volary"):
        LogReader(tmp_path / "log")


class Disk(io.BytesIO):
    full = False

    def __init__(self):
        super().__init__()
        self.moving = threading.Event()
        self.moving.set()

    def write(self, data):
        self.moving.wait()
        if self.full:
            raise OSError(errno.ENOSPC, "No space left on device")
        return super().write(data)

    def close(self):
        self.content = self.getvalue()


def test_a_disk_that_hangs_costs_ticks_of_the_log_and_none_of_the_flight(tmp_path):
    disk = Disk()
    writer = LogWriter(disk, {}, real_time=True, max_backlog=100 * (TIMING.itemsize + 800))
    disk.moving.clear()
    summary = Flight(goto()).run(observers=[writer])  # would never return if the tick waited
    disk.moving.set()
    writer.close()
    (tmp_path / "log").write_bytes(disk.content)
    kept = len(list(LogReader(tmp_path / "log").ticks()))
    assert summary["success"]
    assert writer.dropped_ticks > 100
    assert kept + writer.dropped_ticks == round(summary["duration"] * 50) + 1


@pytest.mark.parametrize("real_time", [True, False])
def test_a_full_disk_is_reported_and_the_flight_goes_on(real_time):
    disk = Disk()
    writer = LogWriter(disk, {}, real_time)
    disk.full = True
    assert Flight(goto()).run(observers=[writer])["success"]
    writer.close()
    assert "No space left" in writer.error
