"""Commands that take their recordings from data centres."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gpuinv.cli import options as o

if TYPE_CHECKING:
    from gpuinv.job.selection import Selection

Service = Annotated[
    str,
    typer.Option(
        metavar="ADDRESS",
        help="An FDSN service or a router: its address, or a name such as GEOFON, "
        "eida-routing or earthscope-federator.",
    ),
]
EventService = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Another service to ask for the event.")
]
MinKm = Annotated[float, typer.Option(help="The nearest station.")]
MaxKm = Annotated[
    float | None,
    typer.Option(help="The farthest station. Default: 400, or for `event` by the magnitude."),
]
MaxStations = Annotated[
    int | None,
    typer.Option(
        help="So many, spread in azimuth and distance. Default: all, or for `event` by the "
        "magnitude."
    ),
]
CodeList = Annotated[str | None, typer.Option(help="Codes, with commas, * and ?. Default: all.")]
Channels = Annotated[
    str | None,
    typer.Option(
        help="In order of preference; a station gets one band. Default: BH?,HH?, or for `event` "
        "by the magnitude."
    ),
]
Before = Annotated[
    float | None,
    typer.Option(help="Record before the origin. Default: 300, or for `event` by the magnitude."),
]
After = Annotated[float | None, typer.Option(help="Record after it. Default: by --max-km.")]
Pause = Annotated[float, typer.Option(min=0, help="First wait after a failure; it doubles.")]
Passwords = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Lines of ADDRESS,USER,PASSWORD.")
]
Token = Annotated[Path | None, typer.Option(metavar="FILE", help="An EIDA token.")]


def _selection(context: typer.Context) -> "Selection":
    """The options that choose the recordings have the names of its fields."""
    from gpuinv.job.load import checked
    from gpuinv.job.selection import Selection
    from gpuinv.record import given

    options = {key: context.params[key] for key in Selection.model_fields}
    return checked(Selection, given(**options), None)


@o.app.command()
def fetch(
    context: typer.Context,
    service: Service,
    out: o.Out,
    event: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A file with one event, such as QuakeML.")
    ] = None,
    event_id: Annotated[
        str | None, typer.Option(metavar="ID", help="An event to ask the service for.")
    ] = None,
    event_service: EventService = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="event.KEY=VALUE",
            help="The origin's time, latitude, longitude, depth_km or magnitude.",
        ),
    ] = None,
    min_km: MinKm = 0,
    max_km: MaxKm = None,
    max_stations: MaxStations = None,
    networks: CodeList = None,
    stations: CodeList = None,
    channels: Channels = None,
    before_s: Before = None,
    after_s: After = None,
    pause_s: Pause = 2,
    credentials: Passwords = None,
    token: Token = None,
) -> None:
    """Make an event folder from FDSN services. Run it again to pick up."""
    from gpuinv.intake.credentials import read_credentials
    from gpuinv.intake.fetch import fetch_event, find_origin
    from gpuinv.intake.routing import open_service
    from gpuinv.job.load import parse_settings

    selection, secrets = _selection(context), read_credentials(credentials, token)
    archive, catalog = (
        open_service(x, secrets, pause_s) for x in (service, event_service or service)
    )
    origin = find_origin(event, event_id, catalog, parse_settings(settings or ()))
    count = fetch_event(archive, origin, selection, out)
    print(f"{out} holds {count} stations. Next: gpuinv init {out} --model FILE")


@o.app.command()
def event(
    context: typer.Context,
    event_id: Annotated[str, typer.Argument(metavar="ID", help="The event's id in the catalog.")],
    service: Service,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: named by ID.")] = None,
    model: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A velocity model, or ak135 (default), iasp91 or prem."),
    ] = None,
    event_service: EventService = None,
    settings: o.Settings = None,
    min_km: MinKm = 0,
    max_km: MaxKm = None,
    max_stations: MaxStations = None,
    networks: CodeList = None,
    stations: CodeList = None,
    channels: Channels = None,
    before_s: Before = None,
    after_s: After = None,
    pause_s: Pause = 2,
    credentials: Passwords = None,
    token: Token = None,
    threads: o.Threads = None,
    backend: o.Backend = "auto",
    json: o.AsJson = False,
    no_figures: o.NoFigures = False,
) -> None:
    """From a catalog's event id to a report: fetch, and invert automatically."""
    from gpuinv.cli.display import finish, progress_bar
    from gpuinv.files import safe_name
    from gpuinv.intake.credentials import read_credentials
    from gpuinv.intake.event_job import fetched_job
    from gpuinv.intake.fetch import find_origin
    from gpuinv.intake.routing import open_service
    from gpuinv.job.load import parse_settings
    from gpuinv.methods.registry import METHODS
    from gpuinv.methods.run import RunOptions, run

    selection, secrets = _selection(context), read_credentials(credentials, token)
    archive, catalog = (
        open_service(x, secrets, pause_s) for x in (service, event_service or service)
    )
    folder, changes = out or Path(safe_name(event_id)), parse_settings(settings or ())
    own = {key: value for key, value in changes.items() if key.lower().startswith("event.")}
    origin = find_origin(None, event_id, catalog, own)
    job = fetched_job(archive, origin, selection, folder, event_id, model, changes)
    with progress_bar() as progress:
        options = RunOptions(backend, threads, overwrite="other", progress=progress)
        solution = run(METHODS["scan"], job, folder / "result", options)
    finish(solution, folder / "result", json, no_figures)
