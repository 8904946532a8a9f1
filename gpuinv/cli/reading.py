"""Commands on stored results."""

import logging
import sys
from json import dumps
from pathlib import Path
from typing import Annotated

import typer

import gpuinv
from gpuinv.cli import options as o
from gpuinv.errors import InputError


@o.app.command()
def show(result: o.ResultPath, json: o.AsJson = False) -> None:
    """Print a stored solution, its warnings and the traces left out."""
    from gpuinv.cli.display import full_summary

    solution = gpuinv.read_solution(result)
    sys.stdout.write(solution.to_json() if json else full_summary(solution))


@o.app.command()
def plot(
    result: o.ResultPath,
    figures: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="FIGURE",
            help="Such as beachball, waveforms, lune or depth; an unknown name lists them. "
            "Default: all that the result has.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: the result's figures/.")
    ] = None,
    kind: Annotated[str, typer.Option("--format", help="png, pdf or svg.")] = "png",
    dpi: Annotated[
        int, typer.Option(min=30, max=1200, help="Of PNG files, and of maps in the others.")
    ] = 200,
    quantity: Annotated[
        str | None, typer.Option(help="On lune, vw and hudson: misfit, vr or posterior.")
    ] = None,
    balls: Annotated[
        bool, typer.Option("--balls", help="Put the nodes' best beachballs on them.")
    ] = False,
    order: Annotated[str, typer.Option(help="Of the waveforms: distance or azimuth.")] = "distance",
    report: Annotated[
        bool, typer.Option("--report", help="Write report.html again, with figures.")
    ] = False,
) -> None:
    """Draw figures from a stored result."""
    from gpuinv.figures import gallery
    from gpuinv.files import FIGURES, write_atomically
    from gpuinv.results.reading import Result

    opened, options = Result(result), {"quantity": quantity, "balls": balls, "order": order}
    names = figures or ([] if report else gallery.available(opened))
    gallery.check_request(opened, names, kind, options)
    if report and not figures and (out or kind != "png"):
        problem = "the report stays beside its result, with its own figures"
        raise InputError(problem, "Name figures too, or drop --out and --format.", place="--report")
    if report:
        print(gpuinv.report(result))
    for name in names:
        for file_name, content in gallery.draw(opened, name, kind, dpi, **options):
            path = (out or opened.path.parent / FIGURES) / file_name
            write_atomically(path, content)
            print(path)


@o.app.command()
def export(
    result: o.ResultPath,
    kind: Annotated[
        str,
        typer.Option(
            "--format", help="quakeml, cmtsolution, meca or cap; sac or mseed for synthetics."
        ),
    ] = "quakeml",
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="A file; default: stdout. For synthetics a folder; "
            "default: the result's synthetics/.",
        ),
    ] = None,
) -> None:
    """Write a solution or its synthetics in another format."""
    from gpuinv.files import write_atomically
    from gpuinv.results import exports
    from gpuinv.results.reading import Result

    if (kind := kind.lower()) in exports.WAVEFORMS:
        opened = Result(result)
        folder = out or opened.path.with_name("synthetics")
        print(f"Wrote {len(exports.write_synthetics(opened, kind, folder))} files under {folder}")
    elif kind not in exports.TEXTS:
        remedy = f"Use {', '.join([*exports.TEXTS, *exports.WAVEFORMS])}."
        raise InputError("unknown format", remedy, place=f"--format {kind}")
    else:
        solution = gpuinv.read_solution(result)
        text = exports.export_text(solution, kind)
        if solution.is_rejected:
            logging.getLogger("gpuinv").warning("this result is no solution: do not use its source")
        if out:
            write_atomically(out, text)
        else:
            sys.stdout.write(text)


@o.app.command()
def compare(
    first: Annotated[
        str, typer.Argument(help="A result; QuakeML, CMTSOLUTION or NDK; or STRIKE/DIP/RAKE.")
    ],
    second: Annotated[str, typer.Argument(help="The same.")],
    json: o.AsJson = False,
) -> None:
    """The angles and differences between two sources."""
    from gpuinv.cli.display import comparison
    from gpuinv.results.comparison import compare, read_source

    compared = compare(read_source(first), read_source(second))
    sys.stdout.write(
        dumps(compared, indent=2) + "\n" if json else comparison(compared, ("first", "second"))
    )
