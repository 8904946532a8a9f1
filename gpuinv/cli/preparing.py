"""Commands for before a search."""

import shlex
import sys
from json import dumps
from pathlib import Path
from typing import Annotated

import typer

from gpuinv.cli import options as o
from gpuinv.files import REPORT


@o.app.command()
def demo(
    out: o.Out = Path("gpuinv-demo"),
    no_figures: o.NoFigures = False,
    overwrite: o.Overwrite = False,
) -> None:
    """Make an event with a known source, invert it in two ways, and compare."""
    from gpuinv.cli.display import comparison, finish, progress_bar
    from gpuinv.demo import PARTS, write_demo
    from gpuinv.methods.scan.method import scan
    from gpuinv.results.comparison import compare, of_solution

    truth = write_demo(out, overwrite)
    for number, part in enumerate(PARTS, 1):
        print(f"{number}. {part.title}: {out / part.job}\n", flush=True)
        with progress_bar() as progress:
            solution = scan(out / part.job, out / part.out, overwrite=overwrite, progress=progress)
        finish(solution, out / part.out, False, no_figures)
        print("\n" + comparison(compare(truth, of_solution(solution)), ("truth", "found")))
    last = out / PARTS[-1].out
    print(f"Open {last / REPORT}. To switch stations off and see the source follow:\n")
    print(f"    gpuinv review {shlex.quote(str(last))}")


@o.app.command()
def doctor(
    devices: o.Devices = None,
    backend: Annotated[
        str, typer.Option(metavar="NAME", help="Try only cuda, cpu or numpy.")
    ] = "auto",
    quick: Annotated[bool, typer.Option("--quick", help="A small problem, barely timed.")] = False,
    json: o.AsJson = False,
) -> None:
    """Check and time every kernel on every backend and GPU."""
    from gpuinv.cli.display import diagnosis
    from gpuinv.doctor import examine

    report = examine(backend, devices, quick)
    sys.stdout.write(dumps(report, indent=2) + "\n" if json else diagnosis(report))
    raise typer.Exit(0 if report["passed"] else 1)


@o.app.command()
def init(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Recordings, and what goes with them.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The job to write. Default: DIR/scan.toml.")
    ] = None,
    units: Annotated[
        str | None, typer.Option(help="Of samples with no response, such as cm/s.")
    ] = None,
    model: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A velocity model outside DIR, or ak135, iasp91 or prem."
        ),
    ] = None,
    settings: o.Settings = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write a commented job that suits a folder of recordings."""
    from gpuinv.formats.standard_earths import is_built_in
    from gpuinv.intake.init import write_job
    from gpuinv.job.load import parse_settings

    changes = parse_settings(settings or ()) | ({"data.units": units} if units else {})
    if model:
        changes["greens.model"] = str(
            model if is_built_in(Path(), str(model)) else model.absolute()
        )
    path = folder / "scan.toml" if out is None else out / "scan.toml" if out.is_dir() else out
    complete = write_job(folder, path, changes, overwrite)
    print(f"Wrote {path}. {'Next' if complete else 'Complete it, then'}: gpuinv check {path}")


@o.app.command()
def check(
    job: o.JobFile,
    settings: o.Settings = None,
    figure: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw a record section: .png, .pdf or .svg.")
    ] = None,
    threads: o.Threads = None,
    backend: o.Backend = "auto",
    json: o.AsJson = False,
) -> None:
    """Show a job's stations, windows, rejections and cost."""
    from gpuinv.cli.display import overview_text
    from gpuinv.intake.check import check_job

    overview = check_job(o.loaded(job, settings), backend, threads, figure)
    sys.stdout.write(dumps(overview, indent=2) + "\n" if json else overview_text(overview))
