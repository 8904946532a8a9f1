"""The page's addresses. Each lies under a random token, and answers this machine's names alone.

The token is in the path and not in a cookie, which every port of a shared machine would get.
"""

import asyncio
import json
import logging
import secrets
from collections.abc import Callable
from importlib.resources import files
from importlib.resources.abc import Traversable
from types import TracebackType
from typing import Any

from tornado.httputil import split_host_and_port
from tornado.web import Application, HTTPError, RequestHandler

from gpuinv.catalog.versions.saving import StaleError
from gpuinv.errors import GpuinvError, InputError
from gpuinv.job.load import Model, checked
from gpuinv.review.desk import Desk, Saving, Solving, Surprise

log = logging.getLogger("gpuinv")
# With any port, since `ssh -L` may choose another. A foreign name is DNS rebinding.
_OWN_HOSTS = ("127.0.0.1", "localhost", "[::1]")
_HEADERS = {
    # Plotly writes its styles into the page.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'; "
    "base-uri 'none'; form-action 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_REPORT_POLICY = "sandbox; default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_TYPES = {"js": "text/javascript", "css": "text/css", "html": "text/html", "svg": "image/svg+xml"}


def _static_files() -> dict[str, Traversable]:
    """All that can be served by name."""
    folders = (files(package) / "static" for package in ("gpuinv.figures", "gpuinv.review"))
    own = {path.name: path for folder in folders for path in folder.iterdir()}
    return own | {"plotly.min.js": files("plotly") / "package_data" / "plotly.min.js"}


class _Guarded(RequestHandler):
    @property
    def desk(self) -> Desk:
        desk: Desk = self.settings["desk"]
        return desk

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        host, origin = self.request.headers.get("Host", ""), self.request.headers.get("Origin")
        if split_host_and_port(host.lower())[0] not in _OWN_HOSTS:
            raise HTTPError(403, reason="Use the name 127.0.0.1 or localhost")
        if origin not in (None, f"http://{host}"):
            raise HTTPError(403, reason="Another site may not use this page")
        given = self.request.path.removeprefix("/").partition("/")[0]
        if not secrets.compare_digest(given.encode(), self.settings["token"].encode()):
            raise HTTPError(403, reason="Use the whole address that gpuinv review printed")

    def send(self, answer: Any) -> None:
        self.set_header("Content-Type", "application/json")
        self.finish(json.dumps(answer, allow_nan=False, separators=(",", ":")))

    def write_error(self, status_code: int, **more: Any) -> None:
        error = more["exc_info"][1] if "exc_info" in more else None
        answer: dict[str, Any] = {"error": f"{self._reason}."}
        if isinstance(error, GpuinvError):
            is_conflict = isinstance(error, StaleError | Surprise)
            self.set_status(409 if is_conflict else 400 if isinstance(error, InputError) else 500)
            answer = {"error": str(error), "is_stale": isinstance(error, StaleError)}
            answer["view"] = error.view if isinstance(error, Surprise) else None
        elif error and not isinstance(error, HTTPError):
            answer["error"] = f"gpuinv failed ({type(error).__name__}: {error})."
        self.send(answer)

    def log_exception(
        self, typ: type[BaseException] | None, value: BaseException | None, tb: TracebackType | None
    ) -> None:
        """Without the address, which holds the token."""
        if not isinstance(value, GpuinvError | HTTPError):
            log.error("a request failed", exc_info=value)


class _Nothing(_Guarded):
    def prepare(self) -> None:
        super().prepare()
        if self.request.path == f"/{self.settings['token']}":
            return self.redirect(f"{self.request.path}/")
        raise HTTPError(404)


class _Static(_Guarded):
    def get(self, name: str = "index.html") -> None:
        if not (path := self.settings["files"].get(name)):
            raise HTTPError(404)
        self.set_header("Content-Type", f"{_TYPES[name.rpartition('.')[2]]}; charset=utf-8")
        self.set_header("Cache-Control", "private, no-cache")
        self.finish(path.read_bytes())


class _Reading(_Guarded):
    async def get(self, what: str) -> None:
        desk, number = self.desk, self.get_query_argument("version", "")
        if number and not (number.isascii() and number.isdigit() and len(number) < 9):
            raise HTTPError(400, reason="A version is a number")
        named = self.get_query_argument("event", "", strip=False), int(number) if number else None
        works: dict[str, Callable[[], Any]] = {
            "queue": lambda: desk.queue.listing(self.get_query_argument("known", "none")),
            "shores": lambda: json.loads(desk.queue.shores()),
            "event": lambda: desk.event(*named),
            "map": lambda: desk.map(*named),
            "report": lambda: desk.report(*named),
        }
        answer = await asyncio.to_thread(works[what])
        if what != "report":
            return self.send(answer)
        self.set_header("Content-Security-Policy", _REPORT_POLICY)
        self.finish(answer)


class _Changing(_Guarded):
    def _asked(self, model: type[Model]) -> Model:
        if self.request.headers.get("Content-Type") != "application/json":
            raise HTTPError(415)
        try:
            return checked(model, json.loads(self.request.body), None)
        except (ValueError, RecursionError):
            raise HTTPError(400, reason="This is not JSON") from None

    async def post(self, what: str) -> None:
        desk = self.desk
        if what == "solve":
            solving = self._asked(Solving)
            done = desk.worker.submit(lambda: desk.solve(solving), solving.tab, bool(solving.kind))
            return self.send(await asyncio.wrap_future(done))
        saving = self._asked(Saving)
        if await asyncio.to_thread(desk.needs_solving, saving):
            done = desk.worker.submit(lambda: desk.save(saving), saving.tab, is_urgent=True)
            return self.send(await asyncio.wrap_future(done))
        self.send(await asyncio.to_thread(desk.save, saving))


def application(desk: Desk, token: str) -> Application:
    return Application(
        [
            (r"/[^/]+/", _Static),
            (r"/[^/]+/static/([^/]+)", _Static),
            (r"/[^/]+/api/(queue|shores|event|map|report)", _Reading),
            (r"/[^/]+/api/(solve|save)", _Changing),
        ],
        default_handler_class=_Nothing,
        log_function=lambda handler: None,
        desk=desk,
        token=token,
        files=_static_files(),
    )
