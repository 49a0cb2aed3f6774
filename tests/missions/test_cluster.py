import json
import shutil
import signal
import socket
from pathlib import Path
from unittest.mock import AsyncMock, Mock

import dask
import numpy as np
import pytest
import typer

from flight.errors import Refusal
from missions.cli import campaign as command
from missions.studies.campaign import cluster as clusters
from missions.studies.campaign.cluster import exposure, scheduler_address
from missions.studies.campaign.dispatch import Halted, fly_cases
from missions.studies.campaign.fingerprint import FingerprintMismatch, fingerprint, fly_if_alike
from missions.studies.campaign.plan import CampaignPlan
from missions.studies.campaign.store import Store
from tests.helpers import ROOT
from tests.missions.dask_cluster import KILLED, dask_cluster, wait_until

SEEDS = 6
MISSION = """
vehicles: [{name: a, model: frame.yaml, start: [0, 0, 0], goal: [0.3, 0, 0.6]}]
task: {kind: goto, settle: 0}
sim: {disturbance: {std: 0.5}}
"""


@pytest.fixture(autouse=True)
def _client_folder(tmp_path, monkeypatch):
    (folder := tmp_path / "client").mkdir()
    (folder / "mine.yaml").write_text(MISSION)
    (folder / "frame.yaml").write_text("{base: crazyflie, mass: 0.031}")
    monkeypatch.chdir(folder)
    with dask.config.set({"distributed.comm.timeouts.connect": "240s"}):
        yield


@pytest.fixture
def cluster(tmp_path):
    with dask_cluster(tmp_path) as cluster:
        yield cluster


def plan():
    return CampaignPlan("mine.yaml", [], [], range(SEEDS), random_faults=False)


def campaign(scheduler=None, jobs=None, insecure=False):
    options = {"jobs": jobs, "scheduler": scheduler, "insecure": insecure, "as_json": True}
    on_sigterm = signal.getsignal(signal.SIGTERM)
    try:
        command.campaign("mine.yaml", SEEDS, out=Path("out"), **options)
    except typer.Exit as ended:
        return ended.exit_code
    finally:
        signal.signal(signal.SIGTERM, on_sigterm)


def take_outcome():
    lines = sorted(Path("out/results.jsonl").read_text().splitlines())
    summary = Path("out/summary.json").read_text()
    shutil.rmtree("out")
    return lines, summary


def after_the_first_result(monkeypatch, act):
    add = Store.add

    def add_and_act(store, result):
        monkeypatch.setattr(Store, "add", add)
        add(store, result)
        act()

    monkeypatch.setattr(Store, "add", add_and_act)


@pytest.mark.usefixtures("cargo_run")  # so that the kernels are compiled
def test_whatever_befalls_a_cluster_the_results_are_one_machines(cluster, monkeypatch, capsys):
    assert campaign(jobs=1) == 0
    alone = take_outcome()
    assert len({json.dumps(json.loads(line)["vehicles"]) for line in alone[0]}) == SEEDS

    doomed = cluster.add_worker(preload=KILLED.format(flight=1))
    cluster.add_worker(threads=3, OPENBLAS_NUM_THREADS="2")
    assert campaign(cluster.address) == 0
    assert doomed.wait(60) == -signal.SIGKILL
    assert take_outcome() == alone

    after_the_first_result(monkeypatch, lambda: signal.raise_signal(signal.SIGINT))
    assert campaign(cluster.address) == 1
    assert "Interrupted. The same command resumes" in capsys.readouterr().err
    assert campaign(cluster.address) == 0
    assert f"Resuming: 1 of {SEEDS}" in capsys.readouterr().err
    assert take_outcome() == alone

    monkeypatch.setattr(clusters, "WAIT_FOR_WORKERS", 0.1)
    after_the_first_result(monkeypatch, cluster.remove_workers)
    assert campaign(cluster.address, jobs=1) == 1
    assert "Stopped: the cluster has had no workers for 0.1 s" in capsys.readouterr().err
    assert campaign(jobs=1) == 0
    assert f"Resuming: 1 of {SEEDS}" in capsys.readouterr().err
    assert take_outcome() == alone


def test_an_unfit_cluster_is_refused_and_leaves_no_folder(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(clusters, "WAIT_FOR_WORKERS", 0.1)
    with pytest.raises(Refusal, match=r"--scheduler tcp.*: the cluster has had no workers"):
        campaign(cluster.address)

    shutil.copytree(ROOT / "drivers", tmp_path / "other" / "drivers")
    with (tmp_path / "other" / "drivers" / "links.py").open("a") as source:
        source.write("CHANGED = True\n")
    cluster.add_worker(PYTHONPATH=str(tmp_path / "other"))
    with pytest.raises(
        Refusal, match=r"worker tcp://127.0.0.1:\d+: Volary's code differs; install"
    ):
        campaign(cluster.address)
    assert not Path("out").exists()


def test_a_worker_with_no_volary_is_named_also_if_it_joins_late(cluster, monkeypatch):
    monkeypatch.setattr(clusters.Cluster, "await_workers", lambda cluster: None)
    with clusters.connected(cluster.address, [], None, False) as workers:
        flight = workers.submit("{}", next(plan().cases()))
        cluster.add_worker(preload="import sys; sys.modules['missions'] = None")
        with pytest.raises(Halted, match=r"worker tcp://127.0.0.1:\d+: it has no Volary"):
            workers.collect(flight)


def test_a_scheduler_that_goes_halts_the_campaign(cluster, monkeypatch):
    monkeypatch.setattr(clusters.Cluster, "await_workers", lambda cluster: None)
    with clusters.connected(cluster.address, [], None, False) as workers:
        cluster.close()
        wait_until(lambda: workers._client.status != "running")  # or it would try for minutes
        with pytest.raises(Halted, match="the scheduler has gone"):
            list(fly_cases(plan().cases(), {(): plan().missions[()].model_dump_json()}, workers))


def test_a_scheduler_that_does_not_answer_is_refused():
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(Refusal, match=r"^--scheduler 127.0.0.1:\d+: cannot connect: .+$"):
            campaign(f"127.0.0.1:{ours.getsockname()[1]}")
    assert not Path("out").exists()


@pytest.fixture
def client(monkeypatch):
    """In the place of Dask's, so that nothing is contacted."""
    client = Mock(status="running")
    monkeypatch.setattr("distributed.Client", Mock(return_value=client))
    client.connect = AsyncMock()
    monkeypatch.setattr("distributed.comm.connect", client.connect)
    return client


def answers(client, theirs, address="tcp://127.0.0.1:1"):
    client.scheduler_info.return_value = {"workers": {address: {"nthreads": 1}}}
    client.run.return_value = {address: theirs}


def test_a_worker_with_other_numerics_is_refused(client, monkeypatch):
    answers(client, fingerprint(()) | {"numba": "0.1"})
    with pytest.raises(Refusal, match=r"it has numba 0\.1, not \d"):
        campaign("127.0.0.1:1")
    exp = np.exp
    monkeypatch.setattr(np, "exp", lambda values: np.nextafter(exp(values), 9))
    answers(client, fingerprint.__wrapped__())
    with pytest.raises(Refusal, match="round differently"):
        campaign("127.0.0.1:1")


def test_a_case_is_not_flown_by_a_worker_that_differs():
    with pytest.raises(FingerprintMismatch):
        fly_if_alike(fingerprint(()) | {"numpy": "1.0"}, (), "{}", next(plan().cases()))


@pytest.mark.parametrize(
    ("scheduler", "cause"),
    [
        ("tcp://192.0.2.1:8786", "leaving loopback needs mutual TLS"),
        ("localhost.invalid:8786", "leaving loopback needs mutual TLS"),
        ("tls://127.0.0.1:1", "mutual TLS needs ca-file"),
        ("127.0.0.1", "write tls://HOST:PORT"),
        ("127.0.0.1:99999", "write tls://HOST:PORT"),
        ("ws://127.0.0.1:1", "write tls://HOST:PORT"),
        ("", "write tls://HOST:PORT"),
    ],
)
def test_an_address_is_refused_before_any_connection(client, scheduler, cause):
    with pytest.raises(Refusal, match=cause):
        campaign(scheduler)
    assert not client.mock_calls


def test_workers_outside_loopback_need_tls_too(client):
    answers(client, fingerprint(()), "tcp://192.0.2.1:1")
    with pytest.raises(Refusal, match=r"worker tcp://192\.0\.2\.1:1: leaving loopback"):
        campaign("127.0.0.1:1")
    client.run.assert_not_called()


@pytest.mark.parametrize("address", ["localhost:1", "tcp://[::1]:1", "TLS://127.0.0.2:1/"])
def test_loopback_needs_no_opt_out(address):
    assert exposure(scheduler_address(address)) is None


def test_the_opt_out_needs_a_cluster_and_a_cluster_needs_the_extra(monkeypatch):
    with pytest.raises(Refusal, match="there is no --scheduler"):
        campaign(insecure=True)
    monkeypatch.setattr("flight.errors.find_spec", lambda name: None)
    with pytest.raises(Refusal, match=r"^[^\n]*pip install '\.\[cluster\]'$"):
        campaign("127.0.0.1:1")
