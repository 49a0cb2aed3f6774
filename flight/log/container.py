"""Lays records out as a chunked, indexed MCAP file, in memory that does not grow with it.

The library's own writer keeps an object for each chunk, and a flight makes ten chunks a second.
"""

import struct
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from tempfile import SpooledTemporaryFile
from typing import IO

import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode

MAGIC = b"\x89MCAP0\r\n"
CHUNK_SIZE = 2**20  # bytes before compression
COMPRESSION_LEVEL = -2  # noisy numbers hardly shrink: level 1 takes twice as long, to save 5%
INDEX_IN_MEMORY = 2**16  # bytes; the rest of the chunks' index waits in a temporary file

_MESSAGE = struct.Struct("<BQHIQQ")  # opcode, length, channel, sequence, logged, published
_LENGTH_ENDS = 9  # bytes into a record
_CRC = struct.Struct("<I")


def _encoded(*parts: records.McapRecord) -> bytes:
    builder = RecordBuilder()
    for part in parts:
        part.write(builder)
    return bytes(builder.end())  # type: ignore[no-untyped-call,unused-ignore]


class Container:
    """Messages must come in the order of their stamps, which are nanoseconds."""

    def __init__(self, stream: IO[bytes], library: str) -> None:
        self._stream, self._offset = stream, 0
        self._compressor = zstandard.ZstdCompressor(COMPRESSION_LEVEL)
        self._schemas: list[records.Schema] = []
        self._channels: list[records.Channel] = []
        self._metadata: list[records.MetadataIndex] = []
        self._counts: Counter[int] = Counter()
        self._chunk_count = self._first_stamp = self._last_stamp = 0
        self._chunk = bytearray()
        self._in_chunk: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)  # by channel
        self._index = SpooledTemporaryFile(INDEX_IN_MEMORY)  # noqa: SIM115
        self._write(MAGIC + _encoded(records.Header(profile="", library=library)))

    def add_metadata(self, name: str, entries: dict[str, str]) -> None:
        data = _encoded(records.Metadata(name=name, metadata=entries))
        self._metadata.append(records.MetadataIndex(self._offset, len(data), name))
        self._write(data)

    def add_schema(self, name: str, encoding: str, description: bytes) -> int:
        schema = records.Schema(len(self._schemas) + 1, description, encoding, name)
        self._schemas.append(schema)
        self._chunk += _encoded(schema)
        return schema.id

    def add_channel(self, topic: str, encoding: str, schema: int) -> int:
        channel = records.Channel(len(self._channels) + 1, topic, encoding, {}, schema)
        self._channels.append(channel)
        self._chunk += _encoded(channel)
        return channel.id

    def add_message(self, channel: int, stamp: int, data: bytes) -> None:
        self._in_chunk[channel].append((stamp, len(self._chunk)))
        self._last_stamp = stamp
        length = _MESSAGE.size - _LENGTH_ENDS + len(data)
        self._chunk += _MESSAGE.pack(Opcode.MESSAGE, length, channel, 0, stamp, stamp)
        self._chunk += data
        if len(self._chunk) > CHUNK_SIZE:
            self._end_chunk()

    def flush(self) -> None:
        """Hand every message so far to the operating system."""
        self._end_chunk()
        self._stream.flush()

    def finish(self) -> None:
        """Write the summary, by which other tools seek in the file."""
        self._end_chunk()
        self._write(_encoded(records.DataEnd(data_section_crc=0)))
        summary_start, crc, groups = self._offset, 0, []
        for opcode, pieces in self._summary():
            start = self._offset
            for piece in pieces:
                crc = zlib.crc32(piece, crc)
                self._write(piece)
            groups.append(records.SummaryOffset(opcode, start, self._offset - start))
        footer = records.Footer(summary_start, summary_offset_start=self._offset, summary_crc=0)
        ending = _encoded(*groups, footer)[: -_CRC.size]
        self._write(ending + _CRC.pack(zlib.crc32(ending, crc)) + MAGIC)
        self._stream.flush()

    def close(self) -> None:
        for file in (self._index, self._stream):
            with suppress(OSError):
                file.close()

    def _write(self, data: bytes) -> None:
        self._stream.write(data)
        self._offset += len(data)

    def _end_chunk(self) -> None:
        if not self._in_chunk:
            return
        began = min(places[0][0] for places in self._in_chunk.values())
        chunk = records.Chunk(
            compression="zstd",
            data=self._compressor.compress(self._chunk),
            message_start_time=began,
            message_end_time=self._last_stamp,
            uncompressed_crc=zlib.crc32(self._chunk),
            uncompressed_size=len(self._chunk),
        )
        start, offsets = self._offset, {}
        self._write(_encoded(chunk))
        end = self._offset
        for channel, places in self._in_chunk.items():
            offsets[channel] = self._offset
            self._counts[channel] += len(places)
            self._write(_encoded(records.MessageIndex(channel, places)))
        self._add_to_index(
            records.ChunkIndex(
                chunk_start_offset=start,
                chunk_length=end - start,
                compression=chunk.compression,
                compressed_size=len(chunk.data),
                uncompressed_size=chunk.uncompressed_size,
                message_start_time=began,
                message_end_time=self._last_stamp,
                message_index_offsets=offsets,
                message_index_length=self._offset - end,
            )
        )
        if not self._chunk_count:
            self._first_stamp = began
        self._chunk_count += 1
        self._chunk.clear()
        self._in_chunk.clear()

    def _add_to_index(self, entry: records.ChunkIndex) -> None:
        if self._index.closed:
            return
        try:
            self._index.write(_encoded(entry))
            self._index.flush()
        except OSError:  # a file is valid with no index, so a full /tmp must not end the log
            with suppress(OSError):
                self._index.close()

    def _read_index(self) -> Iterator[bytes]:
        if not self._index.closed:
            self._index.seek(0)
            while piece := self._index.read(INDEX_IN_MEMORY):
                yield piece

    def _summary(self) -> list[tuple[Opcode, Iterable[bytes]]]:
        statistics = records.Statistics(
            attachment_count=0,
            channel_count=len(self._channels),
            channel_message_counts=self._counts,
            chunk_count=self._chunk_count,
            message_count=self._counts.total(),
            message_start_time=self._first_stamp,
            message_end_time=self._last_stamp,
            metadata_count=len(self._metadata),
            schema_count=len(self._schemas),
        )
        return [
            (Opcode.SCHEMA, [_encoded(*self._schemas)]),
            (Opcode.CHANNEL, [_encoded(*self._channels)]),
            (Opcode.STATISTICS, [_encoded(statistics)]),
            (Opcode.CHUNK_INDEX, self._read_index()),
            (Opcode.ATTACHMENT_INDEX, []),
            (Opcode.METADATA_INDEX, [_encoded(*self._metadata)]),
        ]
