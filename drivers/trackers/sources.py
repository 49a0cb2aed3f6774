"""The motion-capture libraries. Their calls may never return, so they run in a child process."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib.util import find_spec
from types import MappingProxyType
from typing import NamedTuple

from drivers.trackers.settings import TrackerSettings
from flight.errors import missing_extra


class Frame(NamedTuple):
    """In metres and the tracker's own axes. A hidden body is left out."""

    bodies: Mapping[str, tuple[Sequence[float], Sequence[float]]]  # position; quaternion x, y, z, w
    hidden: Sequence[str] = ()  # if the library can tell
    latency: float | None = None  # s
    number: int | None = None
    rate: float | None = None  # Hz


def motioncapture_frames(tracker: TrackerSettings) -> Iterator[Frame]:
    import motioncapture

    connection = motioncapture.connect(tracker.kind, tracker.options | {"hostname": tracker.host})
    while True:
        connection.waitForNextFrame()
        bodies = {}
        for name, body in connection.rigidBodies.items():
            turn = body.rotation
            bodies[name] = (body.position.tolist(), (turn.x, turn.y, turn.z, turn.w))
        yield Frame(bodies)


def pyvicon_frames(tracker: TrackerSettings) -> Iterator[Frame]:
    from pyvicon_datastream import PyViconDatastream, Result, StreamMode

    client = PyViconDatastream()
    # Every Result is truthy, and nothing can be set before connecting.
    if (result := client.connect(tracker.host)) != Result.Success:
        raise ConnectionError(result.name)
    client.enable_segment_data()
    client.set_stream_mode(StreamMode.ServerPush)
    while (result := client.get_frame()) != Result.NotConnected:
        if result != Result.Success:
            continue  # the getters would repeat the last pose
        bodies, hidden = {}, []
        for index in range(client.get_subject_count()):
            name = client.get_subject_name(index)
            segment = client.get_subject_root_segment_name(name)
            millimetres = client.get_segment_global_translation(name, segment)
            turn = client.get_segment_global_quaternion(name, segment)
            if millimetres is None or turn is None:
                hidden.append(name)
            else:
                bodies[name] = ([axis / 1e3 for axis in millimetres], (*turn[1:], turn[0]))
        latency, rate = client.get_latency_total() or None, client.get_frame_rate() or None
        yield Frame(bodies, hidden, latency, client.get_frame_number(), rate)
    raise ConnectionError("the server closed the connection")


class Library(NamedTuple):
    module: str
    extra: str
    kinds: tuple[str, ...]  # of tracker
    frames: Callable[[TrackerSettings], Iterator[Frame]]


# The first that is installed and reads the tracker is used.
LIBRARIES = MappingProxyType(
    {
        "pyvicon": Library("pyvicon_datastream", "vicon", ("vicon",), pyvicon_frames),
        "motioncapture": Library(
            "motioncapture",
            "mocap",
            ("vicon", "optitrack", "qualisys", "vrpn"),
            motioncapture_frames,
        ),
    }
)


def choose_library(tracker: TrackerSettings) -> str:
    usable = [name for name, each in LIBRARIES.items() if tracker.kind in each.kinds]
    usable = [tracker.library] if tracker.library else usable
    for name in usable:
        if find_spec(LIBRARIES[name].module):
            return name
    raise missing_extra(LIBRARIES[usable[-1]].extra, "this tracker")
