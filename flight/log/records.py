"""Takes an MCAP file apart into records, and trusts none of the sizes that it states.

The library's own reader allocates whatever a length asks for, and unpacks a chunk of any size.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from io import BytesIO
from typing import IO

import zstandard
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk, McapRecord, Message, Metadata, Schema

from flight.log.container import MAGIC

MAX_RECORD = 256 * 2**20  # bytes
MAX_CHUNK = 16 * 2**20  # bytes unpacked; the writer ends a chunk at the first message past 1 MiB
MAX_RATIO = 200  # unpacked over packed, after the first MAX_CHUNK bytes

_OPENING = struct.Struct("<BQ")  # opcode and length


class TooLarge(Exception):
    """It unpacks to more than any flight's log does."""


def read_records(stream: IO[bytes]) -> Iterator[McapRecord]:
    """Metadata, schemas, channels and messages. Damage raises any of a dozen errors."""
    size, unpacked = stream.seek(0, os.SEEK_END), 0
    stream.seek(len(MAGIC))
    for opcode, content in _split(stream, size):
        if opcode == Opcode.FOOTER and stream.read(len(MAGIC)) == MAGIC:
            return
        if opcode != Opcode.CHUNK:
            yield from _parsed(opcode, content)
            continue
        data = _unpacked(Chunk.read(ReadDataStream(BytesIO(content))))
        unpacked += len(data)
        if unpacked > MAX_CHUNK + MAX_RATIO * stream.tell():
            raise TooLarge(f"it unpacks to more than the limit of {MAX_RATIO} times its size")
        for inner in _split(BytesIO(data), len(data)):
            yield from _parsed(*inner)
    raise EOFError("no footer")


def _split(stream: IO[bytes], size: int) -> Iterator[tuple[int, bytes]]:
    while opening := stream.read(_OPENING.size):
        opcode, length = _OPENING.unpack(opening)
        if not opcode or length > min(MAX_RECORD, size - stream.tell()):
            raise ValueError("not a record")
        yield opcode, stream.read(length)


def _parsed(opcode: int, content: bytes) -> Iterator[McapRecord]:
    fields = ReadDataStream(BytesIO(content))
    if opcode == Opcode.MESSAGE:
        yield Message.read(fields, len(content))
    elif opcode == Opcode.CHANNEL:
        yield Channel.read(fields)
    elif opcode == Opcode.SCHEMA:
        yield Schema.read(fields)
    elif opcode == Opcode.METADATA:
        yield Metadata.read(fields)


def _unpacked(chunk: Chunk) -> bytes:
    data = chunk.data
    if chunk.compression:
        with zstandard.ZstdDecompressor().stream_reader(data) as packed:
            data = packed.read(min(chunk.uncompressed_size, MAX_CHUNK) + 1)
    if len(data) > MAX_CHUNK:
        raise TooLarge(f"a chunk unpacks to more than the limit of {MAX_CHUNK >> 20} MiB")
    if len(data) != chunk.uncompressed_size or chunk.uncompressed_crc not in (0, zlib.crc32(data)):
        raise ValueError("the chunk is not as it was written")
    return data
