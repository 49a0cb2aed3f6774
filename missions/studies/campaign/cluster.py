"""Workers that belong to a Dask cluster. They share no files with this machine."""

import asyncio
import logging
import math
import pickle
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from drivers.hosts import is_loopback
from flight.errors import Refusal, require_extra
from missions.common.console import say
from missions.files.mission import Mission
from missions.studies.campaign.dispatch import POLL_EVERY, Halted
from missions.studies.campaign.fingerprint import (
    CODE,
    ROUNDING,
    Fingerprint,
    fingerprint,
    fly_if_alike,
)
from missions.studies.campaign.plan import Case
from missions.studies.campaign.store import Result
from missions.tasks.controller import ControllerTask

if TYPE_CHECKING:
    from distributed import Client, Security

WAIT_FOR_WORKERS = 60.0  # s, unless Dask's `no-workers-timeout` is set
CLOSING = 5.0  # s


class _Call:
    """Unpickling it makes the call.

    Sent as bytes, it needs no Volary on the scheduler, and a worker with none answers with an
    ordinary error.
    """

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = (function, arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


class Cluster:
    def __init__(
        self, client: "Client", controllers: tuple[str, ...], jobs: int | None, insecure: bool
    ) -> None:
        from dask import config
        from dask.utils import parse_timedelta

        self._client, self._executor = client, client.get_executor(pure=False)
        self._controllers, self._jobs, self._insecure = controllers, jobs, insecure
        self._own = fingerprint(controllers)
        patience = config.get("distributed.scheduler.no-workers-timeout", None)
        self._patience = parse_timedelta(patience) if patience else WAIT_FOR_WORKERS
        self._threads: dict[str, int] = {}  # of the workers that are there and fit, by address
        self._polled_at = -math.inf
        self._empty_since: float | None = None

    def await_workers(self) -> None:
        self._poll_workers()
        while not self._threads:
            time.sleep(POLL_EVERY)
            self._poll_workers()
        if max(self._threads.values()) > 1:
            say("A worker flies one flight at a time. For more, start them with --nthreads 1.")

    def capacity(self) -> int:
        if time.monotonic() - self._polled_at >= POLL_EVERY:
            self._poll_workers()
        return self._jobs or max(2 * sum(self._threads.values()), 1)

    def submit(self, mission: str, case: Case) -> Future[Result]:
        self._require_scheduler()
        call = _Call(fly_if_alike, self._own, self._controllers, mission, case)
        future: Future[Result] = self._executor.submit(pickle.loads, pickle.dumps(call))
        return future

    def collect(self, ended: Future[Result]) -> Result:
        from distributed import KilledWorker

        try:
            return ended.result()
        except Refusal:
            raise
        except CancelledError:
            raise Halted("the scheduler has gone, or has cancelled the flights") from None
        except KilledWorker:
            raise Halted("worker after worker died on one flight; see their logs") from None
        except Exception as error:
            self._poll_workers()  # if a newcomer is to blame, this says which and why
            raise Halted(f"a worker failed: {type(error).__name__}: {error}") from error

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise Halted("the scheduler has gone")

    def _poll_workers(self) -> None:
        """Check each worker that is new, and give up on a cluster that stays empty."""
        self._require_scheduler()
        try:
            present = self._client.scheduler_info(n_workers=-1)["workers"]
            fit = self._fit([address for address in present if address not in self._threads])
        except (OSError, CancelledError) as error:
            raise Halted("the scheduler has gone") from error
        self._threads = {
            address: worker["nthreads"]
            for address, worker in present.items()
            if address in self._threads or address in fit
        }
        now = self._polled_at = time.monotonic()
        if self._threads:
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = now
            say(f"The cluster has no workers. Waiting up to {self._patience:g} s for one.")
        elif now - self._empty_since >= self._patience:
            raise Halted(f"the cluster has had no workers for {self._patience:g} s")

    def _fit(self, addresses: list[str]) -> set[str]:
        """Those that answer. One that would fly differently halts the campaign."""
        for address in addresses:
            if not self._insecure and (cause := exposure(address)):
                raise Halted(f"worker {address}: {cause}")
        if not addresses:
            return set()
        call = pickle.dumps(_Call(fingerprint, self._controllers))
        answers = self._client.run(pickle.loads, call, workers=addresses, on_error="return")
        fit = set()
        for address, answer in sorted(answers.items()):
            if isinstance(answer, OSError | KeyError):
                continue  # it has just left
            if cause := _unfitness(self._own, answer):
                raise Halted(f"worker {address}: {cause}")
            fit.add(address)
        return fit


def _unfitness(own: Fingerprint, theirs: Fingerprint | Exception) -> str | None:
    advice = "install the same on every machine, and start the worker again"
    if isinstance(theirs, Exception):
        return f"it has no Volary, or another one ({type(theirs).__name__}: {theirs}); {advice}"
    differing = [part for part in own if theirs.get(part) != own[part]]
    if differing == [ROUNDING]:
        return (
            "its processor or its maths libraries round differently from this machine's, and so "
            "would its flights; see docs/campaigns.md"
        )
    causes = [
        f"{CODE} differs" if part == CODE else f"it has {part} {theirs.get(part)}, not {own[part]}"
        for part in differing
        if part != ROUNDING
    ]
    return "; ".join([*causes, advice]) if causes else None


def scheduler_address(given: str) -> str:
    """In full. Nothing is looked up or contacted."""
    try:
        parts = urlsplit(given.strip() if "://" in given else f"tcp://{given.strip()}")
        plain = not (parts.path.strip("/") or parts.query or parts.fragment or "@" in parts.netloc)
        if plain and parts.scheme in ("tcp", "tls") and parts.hostname and parts.port:
            return f"{parts.scheme}://{parts.netloc}"
    except ValueError:
        pass
    raise Refusal(f"--scheduler {given}: write tls://HOST:PORT, or tcp://127.0.0.1:PORT")


def exposure(address: str) -> str | None:
    """Why it needs --insecure. Dask runs whatever its peers send it."""
    parts = urlsplit(address)
    if parts.scheme == "tls" or is_loopback(parts.hostname or ""):
        return None
    return (
        "leaving loopback needs mutual TLS, since Dask runs the code of whoever connects; "
        "use tls:// addresses, or --insecure on a network that you trust"
    )


def _security(address: str) -> "Security":
    """From Dask's own configuration. Dask always checks the other side against the authority."""
    from distributed import Security

    try:
        security = Security()
        if address.startswith("tls://") and not (security.tls_ca_file and security.tls_client_cert):
            keys = "ca-file, client.cert and client.key under distributed.comm.tls"
            raise Halted(f"mutual TLS needs {keys} in Dask's configuration")
        security.get_connection_args("client")
    except (OSError, ValueError) as error:
        raise Halted(f"distributed.comm.tls in Dask's configuration: {error}") from error
    return security


async def _probe(address: str, security: "Security") -> None:
    """Ctrl-C ends this wait at once, while a client that is still connecting holds up the exit."""
    from distributed.comm import connect

    await (await connect(address, **security.get_connection_args("client"))).close()


def _client(address: str) -> "Client":
    from distributed import Client
    from distributed.versions import VersionMismatchWarning

    for name in ("distributed", "distributed.client"):  # Halted says in a line what they would
        logging.getLogger(name).setLevel(logging.CRITICAL)
    security = _security(address)
    try:
        asyncio.run(_probe(address, security))
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            return Client(address, set_as_default=False, security=security, direct_to_workers=False)
    except Exception as error:  # what is no scheduler may answer anything
        cause = error.__cause__ or error
        raise Halted(f"cannot connect: {str(cause) or type(cause).__name__}") from error


@contextmanager
def connected(
    scheduler: str, missions: Iterable[Mission], jobs: int | None, insecure: bool
) -> Iterator[Cluster]:
    """A cluster with at least one worker, all of which fly as this machine does."""
    address = scheduler_address(scheduler)
    if not insecure and (cause := exposure(address)):
        raise Refusal(f"--scheduler {scheduler}: {cause}")
    require_extra("cluster", "a cluster", "distributed")
    tasks = [mission.task for mission in missions]
    controllers = {task.name for task in tasks if isinstance(task, ControllerTask) and task.name}
    client = None
    try:
        try:
            client = _client(address)
            cluster = Cluster(client, tuple(sorted(controllers)), jobs, insecure)
            cluster.await_workers()
        except Halted as halted:
            raise Refusal(f"--scheduler {scheduler}: {halted}") from halted
        yield cluster
    finally:
        if client:
            with suppress(OSError):
                client.close(CLOSING)  # which withdraws the flights that have not begun
