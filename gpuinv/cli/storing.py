"""The command that writes Green's functions for other programs."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from gpuinv.cli import options as o

log = logging.getLogger("gpuinv")


@o.app.command()
def greens(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to make.")],
    depths: Annotated[
        str, typer.Option(metavar="KM", help="Of the source: FROM:TO:STEP, or a list with commas.")
    ],
    distances: Annotated[str, typer.Option(metavar="KM", help="In the same way.")],
    highest_hz: Annotated[
        float, typer.Option(metavar="HZ", help="The highest corner of a band that will be fitted.")
    ],
    job: Annotated[
        Path | None, typer.Argument(metavar="[JOB]", help="A job whose [greens] names the model.")
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="FILE", help="A layered model, or ak135, iasp91 or prem.")
    ] = None,
    earth: Annotated[
        str | None, typer.Option(metavar="FILE", help="A whole Earth, or ak135, iasp91 or prem.")
    ] = None,
    layout: Annotated[
        str, typer.Option("--format", metavar="NAME", help="pyrocko or fk.")
    ] = "pyrocko",
    sample_rate: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="Default: a round rate of 7 times --highest-hz or more."),
    ] = None,
    length_s: Annotated[
        float | None,
        typer.Option(metavar="S", help="From the origin time. Default: past the surface waves."),
    ] = None,
    burial_km: Annotated[
        float, typer.Option(metavar="KM", help="Of the receivers, under the ground or sea floor.")
    ] = 0,
    forces: Annotated[bool, typer.Option("--forces", help="Forces in place of tensors.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the estimate only.")] = False,
    settings: o.Settings = None,
    threads: o.Threads = None,
) -> None:
    """Write Green's functions as a Pyrocko store or an fk library."""
    from gpuinv.cli.display import progress_bar
    from gpuinv.greens.stores.export import plan_export
    from gpuinv.greens.stores.request import Request, axis_km, greens_section
    from gpuinv.job.load import parse_settings
    from gpuinv.source.kinds import FORCE, TENSOR

    named = {"model": model, "earth": earth}
    spec, folder = greens_section(job, named, parse_settings(settings or ()))
    request = Request(
        spec=spec,
        folder=folder,
        kind=FORCE if forces else TENSOR,
        depths_km=axis_km(depths, "--depths"),
        distances_km=axis_km(distances, "--distances"),
        highest_hz=highest_hz,
        stated_rate_hz=sample_rate,
        length_s=length_s,
        burial_km=burial_km,
    )
    export = plan_export(request, out, layout, threads)
    for warning in export.warnings:
        log.warning("%s", warning.text)
    if dry_run:
        print(export.estimate())
        return
    log.info("%s", export.estimate())
    with progress_bar() as progress:
        export.write(progress)
    print(f"Wrote {out}")
