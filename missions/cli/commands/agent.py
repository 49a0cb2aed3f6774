"""volary agent"""

import secrets
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import replace

from drivers.bus.messages import Progress
from drivers.bus.network import Network
from drivers.bus.transport import ZenohTransport, require_zenoh
from flight.errors import Refusal
from flight.safety.operator import Operator
from missions.cli.commands.fly import conclude
from missions.cli.status_table import StatusTable
from missions.common.console import progress, repeated, warn
from missions.files.catalogue import is_script
from missions.files.loading import load_mission
from missions.flying.agent.coordinator import Coordinator
from missions.flying.agent.keep_alive import INTERRUPTED, AgreedClock, KeepAlive
from missions.flying.agent.peer_agents import PeerAgents
from missions.flying.agent.share import cannot_split, share_of, terms_of
from missions.flying.backends import real
from missions.flying.compilation import compile_for
from missions.flying.launch import Options, prepared, run_folder, save_results
from missions.lab.preflight import checked_lab, confirm
from missions.lab.settings import load_lab
from missions.results import outputs


def agent(
    name: str,
    vehicles: Sequence[str],
    network: Network,
    wait: float,
    options: Options,
    as_json: bool,
) -> int:
    assert options.lab
    require_zenoh()
    options.check()
    if is_script(name):
        raise cannot_split(name, "script")
    mission, operator = load_mission(name, options.changes), Operator()
    flown = share_of(name, mission, vehicles)
    load_lab(options.lab, mission, flown)  # so that a slip in it keeps nobody waiting
    compile_for(mission, lab=True)
    terms = terms_of(mission, options.seed or 0)
    with (
        _interrupts_refuse(),
        ExitStack() as listening,  # to the very end, so that a late Stop is passed on too
        closing(ZenohTransport(network)) as transport,
    ):
        coordinator = Coordinator(
            transport, secrets.randbits(64), mission.names, flown, terms, operator
        )
        with KeepAlive(coordinator) as keep_alive:
            # No vehicle is contacted before this: it might be another agent's, and in the air.
            with progress("Waiting for the other agents"):
                keep_alive.wait_for(lambda: coordinator.progress == Progress.PREPARING, wait)
            with ExitStack() as stack:
                lab = checked_lab(options.lab, mission, sys.stderr, flown=flown)
                session = stack.enter_context(lab)
                clock = AgreedClock(session, coordinator, keep_alive)
                backend = real(mission, session)
                shared = replace(backend.lab, clock=clock)
                backend = replace(backend, lab=shared, coordinator=coordinator)
                keep_alive.heed_refusal()
                flight, views = stack.enter_context(
                    prepared(name, mission, options, backend=backend)
                )
                keep_alive.heed_refusal()
                assert flight.peers
                if not options.confirmed:
                    confirm(flight.peers.vehicles)
                listening.enter_context(operator.listening())
                coordinator.progress = Progress.READY
                with progress("Waiting until the other agents are ready"):
                    keep_alive.wait_for(lambda: coordinator.start is not None, wait)
                folder, status = run_folder(name, options.out), StatusTable(mission.names)
                with status.shown(), _warnings_of_silence(flight.peers):
                    summary = flight.run(folder / outputs.LOG, [status, *views])
                keep_alive.resume()
            save_results(folder, summary)
    return conclude(name, summary, folder, bool(operator.faults), as_json)


@contextmanager
def _interrupts_refuse() -> Iterator[None]:
    """Until the operator listens, SIGTERM is as Ctrl-C, so that the other agents are told."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        raise Refusal(INTERRUPTED) from None
    finally:
        signal.signal(signal.SIGTERM, previous)


def _warnings_of_silence(peer_agents: PeerAgents) -> AbstractContextManager[None]:
    known: set[str] = set()

    def watch() -> None:
        nonlocal known
        silent = set(peer_agents.silent.copy().values())
        for peer in sorted(silent - known):
            warn(f"{peer} is silent, so Land and Stop may not reach its vehicles")
        for peer in sorted(known - silent):
            warn(f"{peer} was silent, and is heard again")
        known = silent

    return repeated(watch, after=0.25, every=0.25)
