import http.client
import io
import json
import signal
import socket
import sys
from unittest.mock import Mock
from urllib.parse import urlsplit

import msgspec
import numpy as np
import pytest
import viser
import zstandard
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from drivers.process import LARGEST
from flight.errors import Refusal
from flight.geometry import Obstacle
from flight.records import Event, Fault, Note, Phase
from flight.safety.operator import Operator
from missions.flying.runner import Flight
from missions.results.view import live_view, meshes
from missions.results.view.controls import Controls
from missions.results.view.feed import MAX_POINTS, Feed, Picture
from missions.results.view.layout import ViewLayout
from missions.results.view.player import Playback, Player
from missions.results.view.server import Server
from tests.helpers import goto
from tests.missions.browser import eventually
from tests.missions.made_logs import tick_of, write_log

OWN = "127.0.0.1:{port}"


def open_socket(url, part="controls", host=OWN, origin=f"http://{OWN}"):
    """It always reaches our own server, whatever host it names."""
    address = urlsplit(url)
    return connect(
        f"ws://{host.format(port=address.port)}{address.path}{part}",
        sock=socket.create_connection(("127.0.0.1", address.port)),
        origin=origin and origin.format(port=address.port),
        subprotocols=[f"viser-v{viser.__version__}"],
        max_size=None,
        max_queue=None,
    )


def get(url, **headers):
    address = urlsplit(url)
    client = http.client.HTTPConnection("127.0.0.1", address.port)
    client.request("GET", address.path, headers=headers)
    response = client.getresponse()
    return response.status, response.headers, response.read().decode()


def scene_messages(url):
    """All that viser tells a page that has just opened."""
    messages = []
    with open_socket(url, "") as client:
        while not any(message["type"] == "ReplayDoneMessage" for message in messages):
            data = client.recv(30)
            size, packed = np.frombuffer(data, "<u8", 2).tolist()
            messages += msgspec.msgpack.decode(zstandard.decompress(data[16 : 16 + packed], size))[
                "messages"
            ]
    return messages


@pytest.fixture(scope="module")
def served():
    tell = Mock()
    server = Server(Controls(tell))
    yield server, tell
    server.stop()


@pytest.mark.parametrize("part", ["controls", ""])
@pytest.mark.parametrize(
    "stranger",
    [
        {"origin": "http://elsewhere.test"},
        {"origin": "http://127.0.0.1:1"},
        {"origin": "http://127.0.0.1:{port}.elsewhere.test"},
        {"origin": "null"},
        {"origin": None},
        {"host": "rebound.test:{port}", "origin": "http://rebound.test:{port}"},
        {"host": "localhost.rebound.test:{port}", "origin": "http://localhost.rebound.test:{port}"},
    ],
)
def test_another_origin_or_a_rebound_name_gets_no_socket_even_with_the_secret(
    served, stranger, part
):
    with pytest.raises(InvalidStatus, match="403"):
        open_socket(served[0].url, part, **stranger)


def test_the_page_needs_the_secret_and_our_own_host_and_cannot_be_framed(served):
    server, _ = served
    assert server.get_host() == "127.0.0.1"
    root = f"http://127.0.0.1:{server.get_port()}/"
    assert get(root)[0] == get(root + "guess/")[0] == get(server.url, Host="rebound.test")[0] == 403
    with pytest.raises(InvalidStatus, match="403"):
        open_socket(root + "guess/")
    status, headers, page = get(server.url)
    assert status == 200
    assert 'id="stop"' in page
    assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]


def test_only_land_and_stop_are_orders_and_a_tunnel_may_carry_them(served):
    server, tell = served
    with open_socket(server.url, host="localhost:9", origin="http://localhost:9") as client:
        for order in ("arm", b"stop", "land"):
            client.send(order)
        eventually(lambda: json.loads(client.recv(30))["ordered"])
    assert [call.kwargs for call in tell.mock_calls] == [{"opened": True}, {"order": "land"}]


def test_no_share_link_is_offered_or_made(served, monkeypatch):
    monkeypatch.setattr("viser._viser.ViserTunnel", tunnel := Mock(side_effect=AssertionError))
    server, _ = served
    (theme,) = [each for each in scene_messages(server.url) if "show_share_button" in each]
    assert not theme["show_share_button"]
    assert server.request_share_url() is None
    tunnel.assert_not_called()


def test_a_missing_extra_is_one_line_with_its_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "viser", None)
    with pytest.raises(Refusal, match=r"^[^\n]*pip install '\.\[view\]'$"):
        live_view(goto(), Operator()).__enter__()


def test_orders_act_in_the_next_tick_and_a_frozen_server_costs_the_flight_nothing(capsys):
    flight, phases = Flight(goto()), []

    class Hand:
        def observe(self, tick):
            phases.append(Phase(tick.decisions["phase"][0]))
            if order := {150: "land", 160: "stop"}.get(len(phases)):
                client.send(order)
                eventually(lambda: flight.operator.faults >> Fault[f"OPERATOR_{order.upper()}"] & 1)

    with live_view(goto(), flight.operator) as view, open_socket(view.url) as client:
        assert view.url in capsys.readouterr().err
        flight.run(None, [view, Hand()])
        assert phases[149:151] == [Phase.TASK, Phase.LAND]
        assert phases[159:161] == [Phase.LAND, Phase.STOPPED]

        if hasattr(signal, "SIGSTOP"):
            view.child.process.send_signal(signal.SIGSTOP)
            for _ in range(100):  # far more than the socket's buffer holds
                view.child.send(bytes(13))
                view.child.send(b"\x02" + bytes(60_012))
            assert Flight(goto()).run(None, [view])["success"]
            view.child.process.send_signal(signal.SIGCONT)

        def shows_the_air():
            view.observe(tick_of(99.0, [(0, 0, 1)]))
            return json.loads(client.recv(30))["text"] == "99.0 s · task 1"

        eventually(shows_the_air)
        view.child.dismiss()  # as when the loop's process dies
        last = eventually(lambda: (said := json.loads(client.recv(30))).get("last") and said)
        assert "vehicles in the air" in last["text"]
    assert view.child.process.poll() is not None


@pytest.mark.parametrize("count", [1, 1000, 2000])
def test_a_fleet_of_any_size_arrives_whole_in_datagrams(count):
    rng = np.random.default_rng(count)
    positions, route = rng.normal(size=(count, 3)), rng.normal(size=(7 * count, 3))
    tick = tick_of(2.0, positions, -positions)
    feed, picture = Feed([f"v{n}" for n in range(count)]), Picture(count, count)
    path = Note(2.0, "path", f"v{count - 1}", tuple(route.ravel()))
    feed.note([Event(2.0, "error", None, "🛸" * 99_999)] * 20, [path])
    for message in feed.frame(2.0, tick.estimates, tick.decisions, tick.movers) + feed.news(2.0, 1):
        assert len(message) <= LARGEST
        picture.take(message)
    np.testing.assert_allclose(picture.vehicles["position"], positions, rtol=1e-6)
    np.testing.assert_allclose(picture.bodies["position"], -positions, rtol=1e-6)
    drawn = np.frombuffer(picture.paths[count - 1], "f4").reshape(-1, 3)
    assert len(drawn) <= MAX_POINTS + 1
    np.testing.assert_allclose(drawn[[0, -1]], route[[0, -1]], rtol=1e-6)


@pytest.mark.parametrize(
    ("shape", "bounds"),
    [
        ({"sphere": {"center": (1, 2, 3), "radius": 0.5}}, [(0.5, 1.5, 2.5), (1.5, 2.5, 3.5)]),
        ({"box": {"min": (1, 2, 3), "max": (2, 4, 6)}}, [(1, 2, 3), (2, 4, 6)]),
        ({"cylinder": {"base": (1, 2, 3), "radius": 1, "height": 4}}, [(0, 1, 3), (2, 3, 7)]),
        (
            {"capsule": {"start": (0, 3, 4), "end": (2, 0, 1), "radius": 1}},
            [(-1, -1, 0), (3, 4, 5)],
        ),
        ({"capsule": {"start": (1, 1, 1), "end": (1, 1, 1), "radius": 1}}, [(0, 0, 0), (2, 2, 2)]),
    ],
)
def test_obstacles_are_drawn_where_they_are(shape, bounds):
    np.testing.assert_allclose(meshes.solid(Obstacle(**shape)).bounds, bounds, atol=0.06)


def test_a_log_plays_to_its_end_and_its_text_stays_text(served, tmp_path):
    ticks = [tick_of(n / 50, [(n / 50, 0, 1)]) for n in range(100)]
    ticks[51].notes = [Note(1.02, "path", "a", (0, 0, 1, 2, 0, 1, np.nan, 0, 0))]
    ticks[51].events = [Event(1.02, "<i>", "<b>", "<img src=x onerror=alert(1)>\udc80")]
    log = write_log(tmp_path / "log", goto(), ticks)
    server, recording = served[0], Playback(log, io.BytesIO(), lambda share: None)
    player = Player(server, ViewLayout.of(log.mission), recording)
    player.advance(0.5)
    assert player.picture.vehicles["position"][0, 0] == pytest.approx(0.48)
    assert (player.picture.paths, player.picture.events) == ({}, [])

    def told():
        player.advance(9.0)
        return "onerror" in (text := str(scene_messages(server.url))) and text

    text = eventually(told)
    assert player.picture.t == 1.98
    assert "/paths/0" in text
    assert "&lt;b&gt; &lt;i&gt; &lt;img src=x" in text
    assert "<img" not in text
