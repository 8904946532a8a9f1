"""The review page."""

from pathlib import Path
from typing import Annotated

import typer

from gpuinv.cli import options as o


@o.app.command()
def review(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result, or a catalog.")],
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="Default: any that is free.")
    ] = 0,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the page's address.")
    ] = False,
    threads: o.Threads = None,
) -> None:
    """Check, change, accept or reject solutions in the browser."""
    from gpuinv.review.launch import serve

    serve(folder, port, not no_browser, threads)
