"""Commands on catalogs."""

import signal
from json import dumps
from pathlib import Path
from typing import Annotated

import typer

from gpuinv.cli import options as o
from gpuinv.cli.fetching import Pause
from gpuinv.record import Json

Archive = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="The FDSN service or router that has the recordings."),
]
Sds = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The SDS archive that has the recordings.")
]
StationFiles = Annotated[
    list[str] | None, typer.Option(metavar="FILES", help="The archive's StationXML; repeatable.")
]
EventThreads = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Threads for each event.")
]
TimeLimit = Annotated[float, typer.Option(min=0.1, help="For one event.")]
MemoryLimit = Annotated[
    float | None,
    typer.Option(min=0.01, help="For one event. Default: its share of the machine's."),
]


def _printed(lines: list[str]) -> str:
    return "\n".join("".join(x if x.isprintable() else " " for x in line) for line in lines)


def _status_text(status: Json) -> str:
    left = status["waiting"] + len(status["running"])
    state = "Running" if status["active"] else "Stopped" if left else "Finished"
    lines = [
        f"{state}: {status['ok']} of {status['events']} events done, "
        f"{len(status['failed'])} failed, {left} to do"
    ]
    if status["seconds_left"] is not None:
        lines[0] += f"; about {status['seconds_left'] / 60:.0f} min left"
    lines += [f"running  {name}" for name in status["running"]]
    lines += [f"failed   {name}: {cause}" for name, cause in status["failed"].items()]
    return _printed(lines)


def _exit_on_signal(number: int, frame: object) -> None:
    signal.signal(number, signal.SIG_IGN)
    raise SystemExit(128 + number)


@o.app.command()
def catalog(
    events: Annotated[
        Path, typer.Argument(help="A folder of event folders, or a QuakeML, NDK or CSV list.")
    ],
    out: o.Out = Path("gpuinv-catalog"),
    method: Annotated[
        str,
        typer.Option(help="scan, linear or na. A folder's job is METHOD.toml, or else scan.toml."),
    ] = "scan",
    template: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The job of events that have none.")
    ] = None,
    service: Archive = None,
    sds: Sds = None,
    stations: StationFiles = None,
    settings: o.Settings = None,
    scheduler: o.Scheduler = None,
    worker_wait_s: Annotated[
        float, typer.Option(min=0, help="How long the scheduler may be without workers.")
    ] = 60,
    jobs: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="Events at once on this machine. Default: one a core.",
        ),
    ] = None,
    threads: EventThreads = None,
    backend: o.Backend = "auto",
    devices: o.Devices = None,
    time_limit_s: TimeLimit = 3600,
    memory_limit_gb: MemoryLimit = None,
    json: o.AsJson = False,
    no_figures: o.NoFigures = False,
) -> None:
    """Invert many events. A rerun does what is missing, failed or changed."""
    from gpuinv.catalog.driver import read_status, run_catalog
    from gpuinv.catalog.pools import choose_pool
    from gpuinv.catalog.records import Order
    from gpuinv.catalog.sources import archive_of, orders_for

    out = out.absolute()
    pool = choose_pool(scheduler, backend, devices, jobs, threads, worker_wait_s)
    common = Order(
        method=method,
        template=str(template.absolute()) if template else None,
        settings=tuple(settings or ()),
        archive=archive_of(service, sds, stations),
        backend=backend,
        figures=not no_figures,
    )

    signal.signal(signal.SIGTERM, _exit_on_signal)
    orders = orders_for(events.absolute(), out, common)
    run_catalog(
        orders, out, pool, threads or 1, time_limit_s, memory_limit_gb and 1e9 * memory_limit_gb
    )
    progress = read_status(out)
    print(
        dumps(progress, indent=2) if json else f"{_status_text(progress)}\nSee {out / 'index.html'}"
    )
    raise typer.Exit(1 if progress["failed"] else 0)


def _show_health(out: Path, json: bool, max_age_s: float | None = None) -> None:
    from gpuinv.catalog.live.health import health_lines, read_health

    health = read_health(out, max_age_s)
    print(dumps(health, indent=2) if json else _printed(health_lines(health)))
    raise typer.Exit(0 if health["healthy"] else 1)


@o.app.command()
def watch(
    out: o.Out,
    event_service: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="The FDSN event service to poll.")
    ] = None,
    event_folder: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Or a folder that QuakeML files appear in.")
    ] = None,
    min_magnitude: Annotated[float, typer.Option(help="The least that is solved.")] = 3.5,
    region: Annotated[
        tuple[float, float, float, float] | None,
        typer.Option(metavar="SOUTH NORTH WEST EAST", help="Default: the whole catalog."),
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="The first origin time. Default: the first start."),
    ] = None,
    replay: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="FROM TO", help="Run this past span of time, and end."),
    ] = None,
    publish: Annotated[
        bool, typer.Option("--publish", help="Let a replay run the template's publish.command.")
    ] = False,
    template: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The events' job. Default: automatic, in ak135."),
    ] = None,
    service: Archive = None,
    sds: Sds = None,
    stations: StationFiles = None,
    settings: o.Settings = None,
    pause_s: Pause = 2,
    jobs: Annotated[int, typer.Option(min=1, metavar="N", help="Events at once.")] = 2,
    threads: EventThreads = None,
    backend: o.Backend = "auto",
    devices: o.Devices = None,
    time_limit_s: TimeLimit = 1800,
    memory_limit_gb: MemoryLimit = None,
    no_figures: o.NoFigures = False,
) -> None:
    """Follow a catalog as it grows: solve each event as its waves arrive, and publish."""
    import uuid

    from gpuinv.catalog.isolation import EventBudget
    from gpuinv.catalog.live import running
    from gpuinv.catalog.pools import choose_pool
    from gpuinv.catalog.records import Order
    from gpuinv.catalog.sources import archive_of

    request = running.Request(
        event_service, event_folder, min_magnitude, region, since, replay, publish, pause_s
    )
    common = Order(
        template=str(template.absolute()) if template else None,
        settings=tuple(settings or ()),
        archive=archive_of(service, sds, stations),
        backend=backend,
        figures=not no_figures,
    )
    memory_bytes = memory_limit_gb and 1e9 * memory_limit_gb
    budget = EventBudget(uuid.uuid4().hex, threads or 1, time_limit_s, memory_bytes)
    pool = choose_pool(None, backend, devices, jobs, threads, 0)
    running.watch(request, common, out.absolute(), pool, budget, jobs)
    if replay:
        _show_health(out, json=False)


@o.app.command()
def status(
    out: Annotated[
        Path, typer.Argument(metavar="DIR", help="The --out of `gpuinv catalog` or `gpuinv watch`.")
    ],
    json: o.AsJson = False,
    max_age_s: Annotated[
        float | None,
        typer.Option(min=1, help="A watch's last poll may be so old. Default: 300, or four polls."),
    ] = None,
) -> None:
    """Show a catalog's progress, or a watch's health. A watch with a problem exits with 1."""
    from gpuinv.catalog.driver import read_status
    from gpuinv.catalog.records import WATCH_STATE

    if (out / WATCH_STATE).exists():
        _show_health(out, json, max_age_s)
    progress = read_status(out)
    print(dumps(progress, indent=2) if json else _status_text(progress))
