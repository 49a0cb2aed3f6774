"""Our MCAP files against those of the library's writer, through the library's reader."""

import io
import tempfile

import numpy as np
from mcap.reader import make_reader
from mcap.writer import Writer

from flight.log import container

STAMPS = range(5, 3005)


def fill(add_schema, add_channel, add_message, flush):
    """Enough chunks that their index leaves memory, and one that ends by its size."""
    schema, rng = add_schema("name", "jsonschema", b"{}"), np.random.default_rng(0)
    channels = [add_channel(topic, "json", schema) for topic in ("/a", "/b")]
    for stamp in STAMPS:
        size = container.CHUNK_SIZE if stamp == 100 else stamp % 40
        add_message(channels[stamp % 3 == 0], stamp, rng.bytes(size))
        if stamp % 3 == 0:
            flush()


def ours():
    stream = io.BytesIO()
    file = container.Container(stream, "test")
    file.add_metadata("header", {"key": "value"})
    fill(file.add_schema, file.add_channel, file.add_message, file.flush)
    file.finish()
    content = stream.getvalue()
    file.close()
    return content


def theirs():
    stream = io.BytesIO()
    file = Writer(stream)
    file.start(library="test")
    file.add_metadata("header", {"key": "value"})

    def add_message(channel, stamp, data):
        file.add_message(channel, stamp, data, stamp)

    fill(file.register_schema, file.register_channel, add_message, file.flush)
    file.finish()
    return stream.getvalue()


def test_it_is_the_librarys_file_to_the_byte(monkeypatch):
    monkeypatch.setattr(container, "COMPRESSION_LEVEL", 3)  # the library's
    assert ours() == theirs()


def test_with_no_room_for_the_index_every_message_is_still_read(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    reader = make_reader(io.BytesIO(ours()), validate_crcs=True)
    assert not reader.get_summary().chunk_indexes
    assert [message.log_time for *_, message in reader.iter_messages()] == list(STAMPS)
