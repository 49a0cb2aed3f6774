"""A Dask cluster on loopback, whose workers are processes that work in folders of their own."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil
from distributed import LocalCluster

LOOPBACK = "127.0.0.1"
DASK = str(Path(sys.executable).with_name("dask"))

# For `--preload`. The worker is killed as it begins a flight, with that flight and others in hand.
KILLED = """
import itertools, os, signal
from distributed import WorkerPlugin

class Killer(WorkerPlugin):
    begun = itertools.count(1)

    def transition(self, key, start, finish, **more):
        if finish == "executing" and next(self.begun) == {flight}:
            os.kill(os.getpid(), signal.SIGKILL)

async def dask_setup(worker):
    await worker.plugin_add(Killer())
"""


def wait_until(condition, timeout=240):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


class DaskCluster:
    def __init__(self, cluster, folder):
        self.address, self._scheduler = cluster.scheduler_address, cluster.scheduler
        self.close, self._folder, self.workers = cluster.close, folder, []

    def add_worker(self, threads=1, preload="", **environment):
        name = f"worker-{len(self.workers)}"
        (folder := self._folder / name).mkdir()
        command = [DASK, "worker", self.address, "--name", name, "--nthreads", str(threads)]
        command += ["--host", LOOPBACK, "--dashboard-address", f"{LOOPBACK}:0", "--no-dashboard"]
        command += ["--no-nanny", "--local-directory", folder]
        if preload:
            (folder / "preload.py").write_text(preload)
            command += ["--preload", "preload.py"]
        quiet = {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}
        worker = subprocess.Popen(command, cwd=folder, env=os.environ | quiet | environment)
        self.workers.append(worker)
        wait_until(lambda: name in self._scheduler.aliases or worker.poll() is not None)
        for pid in (os.getpid(), worker.pid):
            sockets = psutil.Process(pid).net_connections("tcp")
            assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {LOOPBACK}
        return worker

    def remove_workers(self):
        for worker in self.workers:
            worker.kill()
            worker.wait()
        wait_until(lambda: not self._scheduler.workers)


@contextmanager
def dask_cluster(folder):
    ports = {"host": LOOPBACK, "scheduler_port": 0, "dashboard_address": f"{LOOPBACK}:0"}
    with LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **ports) as scheduler:
        cluster = DaskCluster(scheduler, folder)
        try:
            yield cluster
        finally:
            cluster.remove_workers()
