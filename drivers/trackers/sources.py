"""The motion-capture clients. Their calls may never return, so they run in a child process."""

from collections.abc import Callable, Iterator
from importlib.util import find_spec
from types import MappingProxyType
from typing import NamedTuple

from drivers.hosts import resolve
from drivers.trackers import optitrack, qualisys, vrpn
from drivers.trackers.frame import Frame, from_millimetres
from drivers.trackers.settings import CLIENTS, TrackerSettings
from flight.errors import Refusal, missing_extra


def _motioncapture_options(tracker: TrackerSettings) -> dict[str, str]:
    """It takes only numbers as an address of Motive, and each protocol's port in its own way."""
    if tracker.kind == "optitrack":
        usual = int(tracker.options.get("port_command", optitrack.COMMAND_PORT))
        host, port = resolve(tracker.server, usual)
        interface, _ = optitrack.ask_motive((host, port))
        return {"hostname": host, "port_command": str(port), "interface_ip": interface}
    if tracker.kind == "qualisys":
        host, port = resolve(tracker.server, qualisys.BASE_PORT)
        return {"hostname": host, "port": str(port)}
    if tracker.kind == "vrpn":  # over UDP, the server would have to call back through our firewall
        return {"hostname": "tcp://{}:{}".format(*resolve(tracker.server, vrpn.PORT))}
    return {"hostname": tracker.server}


def motioncapture_frames(tracker: TrackerSettings, markers: bool) -> Iterator[Frame]:
    import motioncapture

    options = _motioncapture_options(tracker)
    options |= {key: value for key, value in tracker.options.items() if key != "hostname"}
    connection = motioncapture.connect(tracker.kind, options)
    while True:
        connection.waitForNextFrame()
        bodies = {}
        for name, body in connection.rigidBodies.items():
            turn = body.rotation
            bodies[name] = (body.position.tolist(), (turn.x, turn.y, turn.z, turn.w))
        if bodies or tracker.kind != "vrpn":  # whose polls return with nothing, server or not
            yield Frame(bodies)


def pyvicon_frames(tracker: TrackerSettings, markers: bool) -> Iterator[Frame]:
    from pyvicon_datastream import PyViconDatastream, Result, StreamMode

    client = PyViconDatastream()
    # Every Result is truthy, and nothing can be set before connecting.
    if (result := client.connect(tracker.server)) != Result.Success:
        raise ConnectionError(result.name)
    client.enable_segment_data()
    if markers:
        client.enable_unlabeled_marker_data()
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
                bodies[name] = (from_millimetres(millimetres), (*turn[1:], turn[0]))
        count = client.get_unlabeled_marker_count() if markers else 0
        found = map(client.get_unlabeled_marker_global_translation, range(count or 0))
        points = [from_millimetres(point) for point in found if point]
        latency, rate = client.get_latency_total() or None, client.get_frame_rate()
        captured = client.get_frame_number() / rate if rate else None
        yield Frame(bodies, hidden, latency, captured, points)
    raise ConnectionError("the server closed the connection")


class Library(NamedTuple):
    module: str
    frames: Callable[[TrackerSettings, bool], Iterator[Frame]]  # with unlabelled markers, or not
    has_markers: bool
    extra: str = "mocap"


LIBRARIES = MappingProxyType(
    {
        "pyvicon": Library("pyvicon_datastream", pyvicon_frames, True, "vicon"),
        "natnet": Library("natnet", optitrack.natnet_frames, True),
        "qtm": Library("qtm_rt", qualisys.qtm_frames, True),
        "builtin": Library(vrpn.__name__, vrpn.vrpn_frames, False),
        "motioncapture": Library("motioncapture", motioncapture_frames, False),
    }
)


def choose_library(tracker: TrackerSettings, markers: bool = False) -> str:
    """The tracker's own client if it is installed, unless there are options for motioncapture."""
    usable = [CLIENTS[tracker.kind], "motioncapture"]
    if tracker.options and tracker.kind != "vicon":
        usable.reverse()
    usable = [tracker.library] if tracker.library else usable
    usable = [name for name in usable if LIBRARIES[name].has_markers or not markers]
    if not usable:
        source = tracker.library if tracker.kind != "vrpn" else "VRPN"
        raise Refusal(f"{source} gives no unlabelled markers, so none can be `marker: single`")
    for name in usable:
        if find_spec(LIBRARIES[name].module):
            return name
    purpose = "this tracker, with single markers," if markers else "this tracker"
    raise missing_extra(LIBRARIES[usable[-1]].extra, purpose)
