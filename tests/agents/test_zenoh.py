"""The real transport, on loopback."""

import json
import os
import shutil
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import pytest

from benchmarks.relay import free_ports
from drivers.bus.messages import Lane
from drivers.bus.network import Network
from drivers.bus.transport import MOST_AT_ONCE, ZenohTransport
from drivers.bus.zenoh_child import KEYS
from flight.errors import Refusal
from tests.agents.harness import make_certificates, needs_openssl

zenoh = pytest.importorskip("zenoh")
pytestmark = pytest.mark.realtime


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def at(port):
    return [f"127.0.0.1:{port}"]


def opened(stack, **network):
    return stack.enter_context(closing(ZenohTransport(Network(**network))))


def session_with(stack, config):
    return stack.enter_context(zenoh.open(zenoh.Config.from_json5(json.dumps(config))))


def gets_through(sender, receiver, word, meanwhile=lambda: None):
    """Repeat it until it does, and return all that came."""
    heard, deadline = set(), time.monotonic() + 60
    while word not in heard:
        assert time.monotonic() < deadline
        meanwhile()
        sender.send(Lane.STATUS, word)
        time.sleep(0.02)
        came = receiver.receive()
        assert len(came) <= MOST_AT_ONCE
        heard |= {data for _, data in came}
    return heard


def sockets_of(transport):
    """Protocol, local address and state of each, as the kernel has them."""
    inodes = set()
    for link in Path(f"/proc/{transport.child.process.pid}/fd").iterdir():
        with suppress(OSError):
            inodes.add(os.readlink(link))
    return [
        (table, row[1], row[3])
        for table in ("tcp", "tcp6", "udp", "udp6")
        if (path := Path("/proc/net", table)).exists()
        for row in map(str.split, path.read_text().splitlines()[1:])
        if f"socket:[{row[9]}]" in inodes
    ]


def test_it_listens_only_where_told(stack):
    [port] = free_ports(1)
    caller = opened(stack, connect=at(port))  # before there is anyone to call
    listener = opened(stack, listen=at(port))
    gets_through(caller, listener, b"hello")
    with pytest.raises(Refusal, match=r"the bus did not open: .*in use"):
        opened(stack, listen=at(port))
    for transport, ports in (
        ((listener, [port]), (caller, [])) if Path("/proc/net").exists() else ()
    ):
        sockets = sockets_of(transport)
        assert {address.split(":")[0] for _, address, _ in sockets} == {"0100007F"}
        assert [int(address[-4:], 16) for _, address, state in sockets if state == "0A"] == ports


def test_a_flood_of_plans_does_not_crowd_out_an_order(stack):
    [port] = free_ports(1)
    listener, caller = opened(stack, listen=at(port)), opened(stack, connect=at(port))
    flooder = session_with(stack, Network(connect=at(port)).zenoh_config())

    def flood():
        for _ in range(2000):
            flooder.put(KEYS[Lane.TEAM], b"noise")
        flooder.put(KEYS[Lane.TEAM], bytes(100_000))

    for number in range(1000):
        if b"noise" in gets_through(caller, listener, b"stop %d" % number, flood):
            break
    assert b"noise" in gets_through(caller, listener, b"stop", flood)


@needs_openssl
def test_mutual_tls_lets_in_only_the_labs_own_certificates(stack, tmp_path):
    lab = make_certificates(tmp_path / "lab")
    member, foreign = make_certificates(tmp_path / "member", lab), make_certificates(tmp_path / "x")
    shutil.copy(lab / "ca.pem", foreign)  # it trusts the lab, so only the listener can object
    port, foreign_port = free_ports(2)
    listener = opened(stack, listen=at(port), connect=at(foreign_port), tls=lab)

    def config(folder=None, **network):
        return Network(**(network or {"connect": at(port)}), tls=folder).zenoh_config()

    anonymous = config(member)
    anonymous["transport"]["link"]["tls"] = {"root_ca_certificate": str(lab / "ca.pem")}
    outsiders = [
        session_with(stack, each)
        for each in (config(), anonymous, config(foreign), config(foreign, listen=at(foreign_port)))
    ]
    insider = session_with(stack, config(member))  # the same way in, but for the certificate

    def knock():
        insider.put(KEYS[Lane.STATUS], b"insider")
        for outsider in outsiders:
            outsider.put(KEYS[Lane.STATUS], b"outsider")

    caller, heard, number = opened(stack, connect=at(port), tls=member), set(), 0
    while number < 40 or b"insider" not in heard:  # several of the outsiders' retries
        heard |= gets_through(caller, listener, b"%d" % (number := number + 1), knock)
        assert number < 3000
    gets_through(listener, caller, b"back")
    assert b"outsider" not in heard
    assert [outsider.info.peers_zid() for outsider in outsiders] == [[]] * 4
