"""What an agent refuses before it opens any socket."""

import json
import shutil
import sys

import numpy as np
import pytest
import yaml

from drivers.bus.network import Network
from drivers.bus.transport import require_zenoh
from flight.errors import Refusal
from missions.files.loading import load_mission
from missions.flying.agent.share import SPLITTABLE, WHY_WHOLE, share_of
from missions.lab.settings import load_lab
from missions.tasks import KINDS
from tests.agents.harness import make_certificates, needs_openssl
from tests.helpers import goto, vehicle


@pytest.mark.parametrize("flag", ["listen", "connect"])
@pytest.mark.parametrize(
    "host", ["0.0.0.0", "[::]", "192.0.2.1", "station.invalid", "127.0.0.1.invalid", "127.1"]
)
def test_leaving_loopback_needs_tls_or_an_opt_out(flag, host):
    with pytest.raises(Refusal, match=f"--{flag} .*not a loopback address"):
        Network(**{flag: ["127.0.0.1:1", f"{host}:7447"]})
    config = Network(**{flag: [f"{host}:7447"]}, insecure=True).zenoh_config()
    assert config[flag]["endpoints"] == [f"tcp/{host}:7447"]


@pytest.mark.parametrize(
    "endpoint",
    ["7447", "127.0.0.1", "127.0.0.1:0", "127.0.0.1:70000", "udp/127.0.0.1:1", "[::1]:1#a=b"],
)
def test_an_endpoint_is_a_host_and_a_port(endpoint):
    with pytest.raises(Refusal, match="write HOST:PORT"):
        Network([endpoint], insecure=True)


def test_zenoh_finds_nothing_by_itself_and_listens_only_where_told():
    zenoh = pytest.importorskip("zenoh")
    with pytest.raises(Refusal, match="needs --listen or --connect"):
        Network()
    network = Network(connect=["localhost:1", "[::1]:2", "127.0.0.2:3"])
    config = zenoh.Config.from_json5(json.dumps(network.zenoh_config()))
    assert config.get_json("listen/endpoints") == "[]"
    for key in ("scouting/multicast", "scouting/gossip", "adminspace", "transport/shared_memory"):
        assert config.get_json(f"{key}/enabled") == "false"


@needs_openssl
def test_bad_certificate_files_are_named(tmp_path):
    own, other = make_certificates(tmp_path / "own"), make_certificates(tmp_path / "other")
    config = Network(["192.0.2.1:7447"], tls=own).zenoh_config()
    assert config["listen"]["endpoints"] == ["tls/192.0.2.1:7447"]
    with pytest.raises(Refusal, match="cannot stand beside"):
        Network(["127.0.0.1:1"], tls=own, insecure=True)
    for spoil, cause in (
        (lambda: shutil.copy(other / "key.pem", own), "not a certificate and its own key"),
        (lambda: (own / "ca.pem").write_text("nothing"), "ca.pem: holds no certificate"),
        ((own / "cert.pem").unlink, "cert.pem: No such file"),
    ):
        spoil()
        with pytest.raises(Refusal, match=cause):
            Network(["127.0.0.1:1"], tls=own)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "zenoh", None)
    with pytest.raises(Refusal, match=r"pip install '\.\[cluster\]'"):
        require_zenoh()


@pytest.mark.parametrize(
    ("name", "vehicles", "cause"),
    [
        ("swap", ["e", "x"], "no vehicle named 'x'"),
        ("swap", ["e", "E"], "E is named twice"),
        ("goto", ["a"], "use `volary fly`"),
        ("rendezvous", ["a"], "cannot be split over agents, since one policy steers"),
    ],
)
def test_a_share_is_some_vehicles_of_a_task_that_can_be_split(name, vehicles, cause):
    with pytest.raises(Refusal, match=cause):
        share_of(name, load_mission(name), vehicles)


def test_every_kind_of_task_can_be_split_or_says_why_not():
    assert sorted([*SPLITTABLE, *WHY_WHOLE]) == sorted(KINDS)


def test_a_lab_file_serves_companion_computers_but_needs_a_tracker(tmp_path):
    mission = goto(
        vehicle("a", "x500", (-2, 0), (-2, 0, 1)), vehicle("b", "x500", (2, 0), (2, 0, 1))
    )
    path, flown = tmp_path / "lab.yaml", np.array([True, False])

    def write(link, **tracker):
        vehicles = [{"name": name, "link": link} for name in "ab"]
        path.write_text(yaml.safe_dump({"tracker": tracker, "vehicles": vehicles}))

    write("serial:///dev/ttyAMA0:921600", kind="vicon", host="127.0.0.1")
    assert [each.name for each in load_lab(path, mission, flown).contacted(flown)] == ["a"]
    with pytest.raises(Refusal, match="a has the link"):
        load_lab(path, mission)
    write("udpout://127.0.0.1:14580", kind="vicon", host="127.0.0.1")
    with pytest.raises(Refusal, match="a has the link"):
        load_lab(path, mission, flown)
    write("serial:///dev/ttyAMA0:921600", kind="onboard")
    with pytest.raises(Refusal, match="an agent needs motion capture"):
        load_lab(path, mission, flown)
