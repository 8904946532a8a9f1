"""Serving the page on loopback until the command is stopped."""

import asyncio
import logging
import os
import secrets
import signal
import socket
import sys
import tempfile
import webbrowser
from importlib.util import find_spec
from pathlib import Path

from gpuinv.errors import GpuinvError, InputError
from gpuinv.methods.run import one_blas_thread
from gpuinv.review.desk import Desk

log = logging.getLogger("gpuinv")
_LARGEST_REQUEST = 2**22  # bytes: edits to every window of a thousand stations


def _open_browser(address: str, private: Path) -> None:
    """By way of a file that only this user can read: every user sees a command's arguments."""
    has_screen = sys.platform == "darwin" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
    if has_screen:
        path = private / "review.html"
        path.write_text(f'<!doctype html><meta http-equiv="refresh" content="0; url={address}">')
        webbrowser.open(path.as_uri())


def _listening(port: int) -> socket.socket:
    try:
        own = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        problem = f"it cannot be used ({os.strerror(error.errno or 0)})"
        raise InputError(problem, "Choose another, or none.", place=f"--port {port}") from error
    own.setblocking(False)
    return own


async def _serve(desk: Desk, listening: socket.socket, private: Path | None) -> None:
    from tornado.httpserver import HTTPServer

    from gpuinv.review.server import application

    token, port, stopped = secrets.token_urlsafe(24), listening.getsockname()[1], asyncio.Event()
    server = HTTPServer(application(desk, token), max_body_size=_LARGEST_REQUEST)
    server.add_socket(listening)
    loop = asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            loop.add_signal_handler(number, stopped.set)
    address = f"http://127.0.0.1:{port}/{token}/"
    print(address, flush=True)
    log.info("From another machine, first run: ssh -L %d:127.0.0.1:%d THIS-HOST", port, port)
    log.info("Ctrl-C stops the page.")
    if private:
        loop.run_in_executor(None, _open_browser, address, private)
    await stopped.wait()
    server.stop()
    await asyncio.to_thread(desk.close)


@one_blas_thread
def serve(folder: Path, port: int, opens_browser: bool, threads: int | None) -> None:
    """With `port` 0, the system chooses one."""
    if missing := [name for name in ("tornado", "plotly") if not find_spec(name)]:
        remedy = 'In the checkout, run: pip install ".[review]"'
        raise GpuinvError(f"the review page needs {' and '.join(missing)}. {remedy}")
    with _listening(port) as listening, tempfile.TemporaryDirectory() as private:
        desk = Desk(folder.parent if folder.is_file() else folder, threads)
        asyncio.run(_serve(desk, listening, Path(private) if opens_browser else None))
