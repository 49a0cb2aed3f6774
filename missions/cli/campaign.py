"""volary campaign"""

import json
import signal
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from flight.errors import Refusal
from missions.cli.options import AsJson, Changes, MissionName
from missions.results.wording import aligned

SHOWN_FAILURES = 5


def campaign(
    mission: MissionName,
    seeds: Annotated[int, Option(min=1, help="Flights for each combination.")] = 100,
    seed: Annotated[int, Option(min=0, help="The first seed.")] = 0,
    sweep: Annotated[
        list[str] | None, Option(metavar="KEY=A,B,C", help="Values to fly in turn.")
    ] = None,
    random_faults: Annotated[
        bool, Option("--random-faults", help="Add a random fault to each flight.")
    ] = False,
    faults: Annotated[
        int, Option(min=0, max=10, metavar="N", help="Add 1 to N faults, at any time, to each.")
    ] = 0,
    shrink: Annotated[
        int, Option(min=0, metavar="N", help="Shrink the first N failures to small missions.")
    ] = 3,
    shrink_time: Annotated[
        int, Option(min=1, max=86_400, metavar="SECONDS", help="For shrinking each failure.")
    ] = 30,
    changes: Changes = None,
    out: Annotated[Path | None, Option(help="The campaign's folder.")] = None,
    jobs: Annotated[
        int | None, Option(min=1, max=1024, help="Flights at once. Default: all cores.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Fly on this Dask cluster.")
    ] = None,
    insecure: Annotated[
        bool, Option("--insecure", help="Let the cluster leave loopback without TLS.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Fly a mission many times, and report rates.

    The same command resumes an interrupted campaign. Exit status: 0 if every flight succeeded
    (with random faults, if every controllable one was safe), 1 if not, 2 if refused.
    """
    from missions.flying.compilation import compile_for
    from missions.studies.campaign import cluster, dispatch, pool, rates
    from missions.studies.campaign.plan import CampaignPlan
    from missions.studies.campaign.shrink import shrink_failures
    from missions.studies.campaign.store import SUMMARY, Store, own_folder

    flown = range(seed, seed + seeds)
    plan = CampaignPlan(mission, changes or [], sweep or [], flown, random_faults, faults)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    store = Store(out or own_folder(plan, mission), plan)
    store.check()
    if insecure and scheduler is None:
        raise Refusal("--insecure: it is for a cluster, and there is no --scheduler")
    with ExitStack() as folder:
        opened = False
        try:
            if scheduler is None:
                compile_for(*plan.missions.values())  # or each worker would
            with (  # first, so that a refusal leaves no folder
                pool.local_pool(jobs)
                if scheduler is None
                else cluster.connected(scheduler, plan.missions.values(), jobs, insecure)
            ) as workers:
                folder.enter_context(store.opened())
                opened = True
                dispatch.fly_the_rest(plan, store, workers)
                shrink_failures(plan, store, workers, shrink, shrink_time)
        except (KeyboardInterrupt, dispatch.Halted) as stop:
            cause = f"Stopped: {stop}" if isinstance(stop, dispatch.Halted) else "Interrupted"
            also = ", with or without --scheduler" if scheduler else ""
            print(f"{cause}. The same command resumes the campaign{also}.", file=sys.stderr)
            if not opened:
                raise Exit(1) from None
        summary = rates.summarise(plan, store)
        store.write_summary(summary)
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        _print_summary(summary, rates.MEASURES, store.folder / SUMMARY)
    raise Exit(0 if summary["passed"] else 1)


def _print_summary(summary: dict[str, Any], measures: tuple[str, ...], path: Path) -> None:
    groups = {"overall": summary["overall"]} | summary["by_cell"] | summary["by_fault"]
    groups["uncontrollable, apart"] = summary["uncontrollable"]
    rows = [["", "flights", *measures]]
    for label, group in groups.items():
        if group["flights"]:
            rates = (group[measure] for measure in measures)
            cells = (f"{r['rate']:.1%} ({100 * r['low']:.1f}-{100 * r['high']:.1f})" for r in rates)
            rows.append([label, str(group["flights"]), *cells])
    print(f"{summary['flown']} of {summary['planned']} flights; rates with 95% intervals")
    print(*aligned(rows), sep="\n")
    for failure in sorted(summary["failures"], key=lambda f: not f["shrunk"])[:SHOWN_FAILURES]:
        causes = "; ".join(filter(None, [failure["reason"], *failure["broken_rules"]]))
        print(f"\n{causes}\n  {failure['command']}")
        if failure["shrunk"]:
            print(f"  Shrunk: {failure['shrunk']}")
    print(f"\n{len(summary['failures'])} did not succeed. {path} has a command to repeat each.")
