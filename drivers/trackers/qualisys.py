"""QTM's real-time stream, through Qualisys's own qtm-rt."""

import asyncio
import math
from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree import ElementTree

from drivers.hosts import resolve
from drivers.trackers.frame import Frame, from_millimetres
from drivers.trackers.settings import TrackerSettings

BASE_PORT = 22_222  # as QTM's settings give it; little-endian clients use the next
PROTOCOL = "1.19"  # a QTM refuses versions newer than its own, and serves older ones


def quaternion_of(columns: Sequence[float]) -> list[float]:
    """Of a matrix, which unlike QTM's Euler angles depends on none of its settings."""
    xx, yx, zx, xy, yy, zy, xz, yz, zz = columns
    products = (  # four times the quaternion's outer product with itself
        (1 + xx - yy - zz, xy + yx, xz + zx, zy - yz),
        (xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx),
        (xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy),
        (zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz),
    )
    best = max(range(4), key=lambda index: products[index][index])
    return [each / (2 * math.sqrt(max(products[best][best], 1.0))) for each in products[best]]


def _frame(packet: Any, names: Sequence[str]) -> Frame | None:
    """None if it is not of those bodies."""
    _, placements = packet.get_6d() or (None, ())
    _, markers = packet.get_3d_markers_no_label() or (None, ())
    if len(placements) != len(names):
        return None
    bodies = {
        name: (from_millimetres(position), quaternion_of(rotation.matrix))
        for name, (position, rotation) in zip(names, placements, strict=True)
        if not math.isnan(position.x)
    }
    hidden = [name for name in names if name not in bodies]
    points = [from_millimetres(marker[:3]) for marker in markers]
    return Frame(bodies, hidden, None, packet.timestamp / 1e6, points)


def qtm_frames(tracker: TrackerSettings, markers: bool) -> Iterator[Frame]:
    import qtm_rt

    host, port = resolve(tracker.server, BASE_PORT)
    run = asyncio.new_event_loop().run_until_complete
    news: asyncio.Queue[Any] = asyncio.Queue()
    connection = run(qtm_rt.connect(host, port + 1, PROTOCOL, news.put_nowait, news.put_nowait))
    if connection is None:
        raise ConnectionError(f"QTM does not answer on port {port + 1}, the one after its base")

    def read_names() -> list[str]:
        settings = ElementTree.fromstring(run(connection.get_parameters(["6d"])))
        return [(name.text or "").strip() for name in settings.findall("*/Body/Name")]

    names = read_names()
    components = ["6d", "3dnolabels"] if markers else ["6d"]
    run(connection.stream_frames(components=components, on_packet=news.put_nowait))
    while isinstance(item := run(news.get()), qtm_rt.QRTPacket | qtm_rt.QRTEvent):
        if isinstance(item, qtm_rt.QRTPacket) and (frame := _frame(item, names)):
            yield frame
        else:  # bodies are known only by their order, which any event may have changed
            names = read_names()
    raise ConnectionError("the server closed the connection")
