"""The Crazyflie stand-in's parameter and log services."""

import errno
import struct
import zlib
from collections.abc import Mapping
from types import MappingProxyType

PARAMETER_TYPES = MappingProxyType({"B": 0x08, "f": 0x06})
LOG_TYPES = MappingProxyType({"B": 1, "H": 2, "I": 3, "b": 4, "h": 5, "i": 6, "f": 7})
LOG_FORMATS = MappingProxyType({code: kind for kind, code in LOG_TYPES.items()})

TABLE_ITEM, TABLE_INFO = 2, 3
DELETE, START, STOP, RESET, CREATE, APPEND = 2, 3, 4, 5, 6, 7
BLOCK_BYTES = 26
EARLY = 0.002  # s by which a sample may come before its block is due


def describe(kinds: Mapping[str, str], codes: Mapping[str, int], request: bytes) -> bytes:
    """Answer a request for a table's size or for one of its entries."""
    entries = [
        bytes([codes[kind]]) + name.replace(".", "\0").encode() + b"\0"
        for name, kind in kinds.items()
    ]
    if request[0] == TABLE_INFO:
        return struct.pack("<BHI", TABLE_INFO, len(entries), zlib.crc32(b"".join(entries)))
    return request[:3] + entries[int.from_bytes(request[1:3], "little")]


class Parameters:
    def __init__(self, values: dict[str, float]) -> None:
        self.values = values
        self._kinds = {name: "B" if isinstance(v, int) else "f" for name, v in values.items()}

    def answer(self, channel: int, request: bytes) -> bytes:
        if channel == 0:
            return describe(self._kinds, PARAMETER_TYPES, request)
        name = list(self._kinds)[int.from_bytes(request[:2], "little")]
        form = "<" + self._kinds[name]
        if channel == 2:
            self.values[name] = struct.unpack(form, request[2:])[0]
        status = b"\0" if channel == 1 else b""
        return request[:2] + status + struct.pack(form, self.values[name])


class Logs:
    def __init__(self, kinds: Mapping[str, str]) -> None:
        self._kinds = kinds
        self._blocks: dict[int, list[tuple[str, str]]] = {}
        self._schedule: dict[int, tuple[float, float]] = {}  # period and next time

    def clear(self) -> None:
        self._blocks, self._schedule = {}, {}

    def answer(self, channel: int, request: bytes, t: float) -> bytes:
        if channel == 0:
            return describe(self._kinds, LOG_TYPES, request)
        command, block, error = request[0], request[1] if request[1:] else 0, 0
        if command == RESET:
            self.clear()
        elif command == CREATE and block in self._blocks:
            error = errno.EEXIST
        elif command != CREATE and block not in self._blocks:
            error = errno.ENOENT
        elif command in (CREATE, APPEND):
            names, variables = list(self._kinds), self._blocks.setdefault(block, [])
            for code, index in struct.iter_unpack(
                "<BH", request[2 : 2 + (len(request) - 2) // 3 * 3]
            ):
                variables.append((names[index], LOG_FORMATS[code & 0x0F]))
            if struct.calcsize("<" + "".join(kind for _, kind in variables)) > BLOCK_BYTES:
                error = errno.E2BIG
        elif command == START:
            self._schedule[block] = (request[2] / 100, t)
        else:
            self._schedule.pop(block, None)
            if command == DELETE:
                del self._blocks[block]
        return bytes([command, block, error])

    def is_due(self, t: float) -> bool:
        return any(t >= next_time - EARLY for _, next_time in self._schedule.values())

    def due(self, t: float, values: Mapping[str, float]) -> list[bytes]:
        packets = []
        for block, (period, next_time) in self._schedule.items():
            if t >= next_time - EARLY:
                self._schedule[block] = (period, max(next_time + period, t))
                packet = bytes([block]) + (round(t * 1e3) % 2**24).to_bytes(3, "little")
                for name, kind in self._blocks[block]:
                    packet += struct.pack(
                        "<" + kind, values[name] if kind == "f" else int(values[name])
                    )
                packets.append(packet)
        return packets
