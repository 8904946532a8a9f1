"""The commands and their options."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import gpuinv

app = typer.Typer(
    help="Seismic moment-tensor inversion.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="The job's TOML file.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="Folder for what is written.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Change a job key; repeatable."),
]
Threads = Annotated[int | None, typer.Option(min=1, help="Threads to use. Default: every core.")]
Backend = Annotated[str, typer.Option(help="auto, cuda, cpu or numpy.")]
Devices = Annotated[
    list[int] | None,
    typer.Option("--device", metavar="N", min=0, help="A GPU to use; repeatable. Default: all."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what is already in --out.")]


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"gpuinv {version('gpuinv')}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def scan(
    job: JobFile,
    out: Out = Path("gpuinv-out"),
    settings: Settings = None,
    threads: Threads = None,
    backend: Backend = "auto",
    devices: Devices = None,
    json: Annotated[bool, typer.Option("--json", help="Print solution.json, no summary.")] = False,
    no_figures: Annotated[
        bool, typer.Option("--no-figures", help="Draw nothing. This version draws no figures.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Search a grid of sources for the best fit. Run it again to resume."""
    from gpuinv.cli.display import progress_bar, summary
    from gpuinv.job.load import parse_settings

    loaded = gpuinv.load_job(job, parse_settings(settings or ()))
    with progress_bar() as progress:
        solution = gpuinv.scan(
            loaded,
            out,
            backend=backend,
            threads=threads,
            devices=devices,
            overwrite=overwrite,
            progress=progress,
        )
    sys.stdout.write(solution.to_json() if json else summary(solution, out))


@app.command()
def evaluate(
    job: JobFile,
    tensors: Annotated[Path, typer.Argument(help="CSV with columns mrr … mtp, in N m.")],
    settings: Settings = None,
    threads: Threads = None,
    backend: Backend = "auto",
) -> None:
    """Print the rows of a CSV with each tensor's misfit at the job's first depth.

    The misfit is exact: float64 on every lag, whatever --backend and --threads say.
    """
    import numpy as np

    from gpuinv.backends import choose_backend
    from gpuinv.formats.tables import format_table, read_table
    from gpuinv.job.load import parse_settings
    from gpuinv.source.tensors import ELEMENTS

    choose_backend(backend)
    loaded = gpuinv.load_job(job, parse_settings(settings or ()))
    table = read_table(tensors)
    misfits = gpuinv.evaluate(loaded, np.column_stack([table.numbers(name) for name in ELEMENTS]))
    kept = [k for k in range(len(table.header)) if k not in table.columns_named("misfit")]
    rows = zip([table.header, *table.rows], ["misfit", *misfits.tolist()], strict=True)
    sys.stdout.write(format_table([*(row[k] for k in kept), last] for row, last in rows))


@app.command()
def demo(out: Out = Path("gpuinv-demo"), overwrite: Overwrite = False) -> None:
    """Write a synthetic event with a known source, scan it, and compare."""
    from gpuinv.cli.display import comparison, progress_bar, summary
    from gpuinv.demo import run_demo

    with progress_bar() as progress:
        truth, solution = run_demo(out, overwrite, progress)
    sys.stdout.write(summary(solution, out / "result") + comparison(truth, solution))


@app.command()
def doctor(
    devices: Devices = None,
    backend: Annotated[str, typer.Option(help="Try only cuda, cpu or numpy.")] = "auto",
    quick: Annotated[bool, typer.Option("--quick", help="A small problem, barely timed.")] = False,
    json: Annotated[bool, typer.Option("--json", help="Print the report as JSON.")] = False,
) -> None:
    """Check every kernel on every backend and GPU against the reference, and time it."""
    from json import dumps

    from gpuinv.cli.display import diagnosis
    from gpuinv.doctor import examine

    report = examine(backend, devices, quick)
    sys.stdout.write(dumps(report, indent=2) + "\n" if json else diagnosis(report))
    raise typer.Exit(0 if report["passed"] else 1)
