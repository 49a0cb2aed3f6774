"""How records and poses are laid out in a log.

Record arrays go in as they lie in memory. Their schema is written in MCAP's `ros1msg` notation,
a plain little-endian struct that Foxglove and PlotJuggler decode. No ROS is involved.
"""

import json
import struct
from typing import Any

import numpy as np

from flight.records import (
    ANSWER,
    DECISION,
    ESTIMATE,
    MOVER,
    POSE,
    SETPOINT,
    STATUS,
    TELEMETRY,
    TIMING,
    TRUTH,
    Array,
    Rows,
)

FORMAT_VERSION = 1
HEADER = "volary"  # the metadata record that opens a log
SUMMARY = "volary.summary"  # the one that closes it
EVENTS = "/events"
NOTES = "/notes"
ORDERS = "/orders"
LAST_OF_TICK = "/timing"

TOPICS = (
    ("/tracker", "volary/Pose", POSE),
    ("/telemetry", "volary/Telemetry", TELEMETRY),
    ("/estimates", "volary/Estimate", ESTIMATE),
    ("/status", "volary/Status", STATUS),
    ("/answers", "volary/Answer", ANSWER),
    ("/decisions", "volary/Decision", DECISION),
    ("/setpoints", "volary/Setpoint", SETPOINT),
    ("/movers", "volary/Mover", MOVER),
    ("/rovers", "volary/Setpoint", SETPOINT),
    ("/truth", "volary/Truth", TRUTH),
    ("/truth/movers", "volary/Mover", MOVER),
    (LAST_OF_TICK, "volary/Timing", TIMING),
)

# The fields that every log has, and that readers may use without asking.
_CERTAIN = {
    "volary/Pose": "stamp position attitude seen",
    "volary/Telemetry": "stamp specific_force attitude voltage received",
    "volary/Estimate": "position velocity attitude disturbance disturbance_variance load_position "
    "load_velocity swing swing_rate pose_silence pose_latency voltage faults tracked load_tracked "
    "reporting airborne",
    "volary/Answer": "command reply done",
    "volary/Decision": "requested allowed faults phase response filtered",
    "volary/Setpoint": "velocity acceleration mode",
    "volary/Mover": "position velocity tracked",
    "volary/Truth": "position velocity load_position disturbance",
    "volary/Timing": "tick_seconds",
}

_PREFIX = struct.Struct("<dI")  # time and number of rows
_NAMES = {
    "f8": "float64",
    "i4": "int32",
    "i8": "int64",
    "u4": "uint32",
    "u1": "uint8",
    "b1": "bool",
}
_RULE = "=" * 80


def describe_rows(name: str, layout: np.dtype[Any]) -> bytes:
    lines, end = [], 0
    described: Any = layout.fields
    fields: list[Any] = [(field, *described[field][:2]) for field in described]
    for field, kind, offset in [*fields, ("", None, layout.itemsize)]:
        if offset > end:
            lines.append(f"uint8[{offset - end}] padding{end}")
        if kind is not None:
            size = f"[{kind.shape[0]}]" if kind.shape else ""
            lines.append(f"{_NAMES[kind.base.str[1:]]}{size} {field}")
            end = offset + kind.itemsize
    return "\n".join(
        ["float64 t", f"{name}Row[] rows", _RULE, f"MSG: {name}Row", *lines, ""]
    ).encode()


def parse_rows(description: bytes) -> np.dtype[Any]:
    codes = {name: code for code, name in _NAMES.items()}
    fields = []
    for line in description.decode().split(_RULE)[1].strip().splitlines()[1:]:
        kind, field = line.split()
        base, _, size = kind.rstrip("]").partition("[")
        fields.append((field, "<" + codes[base], (int(size),) if size else ()))
    return np.dtype(fields)


def check_layout(topic: str, logged: np.dtype[Any]) -> None:
    """It may lack the newer fields, or have unknown ones. Raises ValueError if it is damaged."""
    name, today = next((known[1:] for known in TOPICS if known[0] == topic), ("", logged))
    for field in today.names or ():
        if field in (logged.names or ()):
            widened = field == "faults" and logged[field] == np.uint32  # it had 32 bits at first
            if logged[field] != today[field] and not widened:
                raise ValueError(f"{field} has another type")
        elif field in _CERTAIN.get(name, "").split():
            raise ValueError(f"{field} is missing")


def encode_rows(t: float, rows: Rows) -> bytes:
    return _PREFIX.pack(t, len(rows)) + rows.tobytes()


def decode_rows(message: bytes, layout: np.dtype[Any]) -> tuple[float, Rows]:
    t, count = _PREFIX.unpack_from(message)
    return t, np.frombuffer(message, layout, count, _PREFIX.size)


def _object(**properties: Any) -> dict[str, Any]:
    return {"type": "object", "properties": properties}


def _numbers(names: str) -> dict[str, Any]:
    return _object(**{name: {"type": "number"} for name in names})


POSES_NAME = "foxglove.PosesInFrame"
POSES_SCHEMA = json.dumps(
    _object(
        timestamp=_object(sec={"type": "integer"}, nsec={"type": "integer"}) | {"title": "time"},
        frame_id={"type": "string"},
        poses={
            "type": "array",
            "items": _object(position=_numbers("xyz"), orientation=_numbers("xyzw")),
        },
    )
    | {"title": POSES_NAME}
).encode()
EVENT_SCHEMA = json.dumps(
    _object(
        t={"type": "number"},
        kind={"type": "string"},
        vehicle={"type": "string"},
        detail={"type": "string"},
    )
).encode()
NOTE_SCHEMA = json.dumps(
    _object(
        t={"type": "number"},
        name={"type": "string"},
        subject={"type": "string"},
        values={"type": "array", "items": {"type": "number"}},
    )
).encode()
ORDER_SCHEMA = json.dumps(_object(kind={"type": "string"}, verb={"type": "string"})).encode()

_POSE = (
    '{"position":{"x":%.4f,"y":%.4f,"z":%.4f},"orientation":{"x":%.4f,"y":%.4f,"z":%.4f,"w":%.4f}}'
)


def encode_poses(nanoseconds: int, poses: Array) -> bytes:
    """`poses` has a row of position and quaternion for each body."""
    seconds, rest = divmod(nanoseconds, 10**9)
    body = ",".join([_POSE] * len(poses)) % tuple(poses.ravel().tolist())
    stamp = f'{{"sec":{seconds},"nsec":{rest}}}'
    return f'{{"timestamp":{stamp},"frame_id":"world","poses":[{body}]}}'.encode()
