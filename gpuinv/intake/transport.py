"""Requests to a web service, with patience for the failures that pass.

ObsPy's FDSN client is not used for them: it hides Retry-After, and its routing client hides which
data centre failed.
"""

import logging
import re
import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from importlib.metadata import version
from typing import Any, TypeVar
from urllib.parse import urljoin, urlsplit

import requests
from requests.auth import AuthBase

from gpuinv.errors import GpuinvError
from gpuinv.record import Json

log = logging.getLogger("gpuinv")
T = TypeVar("T")
_ATTEMPTS, _TIMEOUTS_S, _LONGEST_WAIT_S = 5, (30, 120), 600
_PASSING = (408, 425, 429, 500, 502, 503, 504)
_MOST_REDIRECTS = 10


class Unreachable(GpuinvError):
    """A request failed, and may work later."""


class Refused(Unreachable):
    """The service will not answer this request, and says so with this HTTP `status`."""

    def __init__(self, text: str, status: int) -> None:
        super().__init__(text, status)
        self.status = status

    def __str__(self) -> str:
        return str(self.args[0])

    @property
    def is_restricted(self) -> bool:
        return self.status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)


class NoMatch(Refused):
    """A 404 that seems to mean "no data", and not "no such address"."""


class Moved(Refused):
    """A request that holds a secret was redirected to a `url` that the secret is not meant for."""

    def __init__(self, text: str, status: int, url: str = "") -> None:
        super().__init__(text, status)
        self.url = url


class _Passing(Exception):
    """A failure that is worth another attempt."""


class _Anonymous(AuthBase):
    """Without any, `requests` would send what ~/.netrc holds."""

    def __call__(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        return request


def _retry_after_s(reply: requests.Response) -> float:
    """The header holds seconds or a date."""
    stated = reply.headers.get("Retry-After", "").strip()
    if stated.isdecimal():
        return float(stated)
    try:
        date = parsedate_to_datetime(stated)
    except ValueError:
        return 0
    return (date.replace(tzinfo=date.tzinfo or UTC) - datetime.now(UTC)).total_seconds()


def _status_text(reply: requests.Response, is_private: bool) -> str:
    """With the start of an FDSN error page, unless that could repeat a secret."""
    text = f"HTTP {reply.status_code}"
    if reply.status_code == HTTPStatus.GONE:
        return f"{text}, which means that this service has been retired"
    if is_private or "<" in reply.text[:20]:
        return text
    words = " ".join(reply.text.partition("Usage details")[0].split())[:200]
    return f"{text} ({''.join(filter(str.isprintable, words))})" if words else text


def _says_no_data(reply: requests.Response) -> bool:
    """FDSN lets a service say "no data" with 404. A wrong address gets a page of another kind."""
    says_wrong_address = re.search(r"(?i)\A\s*[<{]|resource|page not found", reply.text[:400])
    return reply.status_code == HTTPStatus.NOT_FOUND and not says_wrong_address


def _may_pass_secret(old: str, new: str) -> bool:
    """Only within one server, or from its plain address to its encrypted one."""
    before, after = urlsplit(old), urlsplit(new)
    if before.hostname != after.hostname:
        return False
    if (before.scheme, after.scheme) == ("http", "https"):
        return True
    usual = 443 if before.scheme == "https" else 80
    return before.scheme == after.scheme and (before.port or usual) == (after.port or usual)


def _redirected(reply: requests.Response, old: str, new: str, options: Json) -> Json:
    """The options to go on with. `requests` itself would turn a POST into a GET without a body."""
    before, after = urlsplit(old), urlsplit(new)
    if before.path.split("/")[-1] == after.path.split("/")[-1] and not after.query:
        # The same method in another place. Some servers leave the query out of the new address.
        return options | {"params": options["params"] or before.query or None}
    is_answer = reply.status_code == HTTPStatus.SEE_OTHER
    return options | {"params": None, "data": None if is_answer else options["data"]}


def _send(url: str, options: Json) -> requests.Response:
    try:
        return requests.request(
            "GET" if options["data"] is None else "POST",
            url,
            headers={"User-Agent": f"gpuinv/{version('gpuinv')}", "Content-Type": "text/plain"},
            timeout=_TIMEOUTS_S,
            allow_redirects=False,
            **options,
        )
    except requests.exceptions.ChunkedEncodingError:
        raise _Passing("the reply was cut off") from None
    except requests.Timeout:
        raise _Passing("it did not answer in time") from None
    except (requests.RequestException, ValueError) as error:
        raise _Passing(f"there is no connection ({type(error).__name__})") from None


class Transport:
    """`name` is the service's in messages. Waits start at `pause_s`, and double."""

    def __init__(self, name: str, pause_s: float) -> None:
        self._name, self._pause_s, self._not_before = name, pause_s, 0.0

    def _wait(self, what: str) -> None:
        wait_s = self._not_before - time.monotonic()
        if wait_s > max(_LONGEST_WAIT_S, self._pause_s * 2**_ATTEMPTS):
            raise Unreachable(f"{self._name} asks to wait {wait_s:.0f} s before it gives {what}")
        time.sleep(max(wait_s, 0))

    def _reply(self, what: str, url: str, is_private: bool, options: Json) -> requests.Response:
        """From where the redirects lead."""
        failed = f"{self._name} did not give {what}"
        for _ in range(_MOST_REDIRECTS):
            if not (reply := _send(url, options)).is_redirect:
                return reply
            try:
                new = urljoin(url, reply.headers["Location"])
                may_follow = not is_private or _may_pass_secret(url, new)
            except ValueError:
                break
            if not may_follow:
                server = re.sub(r"//.*@|//", "//", "://".join(urlsplit(new)[:2]))
                text = f"{failed}: it redirects to {server}, where credentials are not sent"
                raise Moved(text, reply.status_code, new)
            url, options = new, _redirected(reply, url, new, options)
        raise Refused(f"{failed}: its redirects lead nowhere", reply.status_code)

    def _content(self, what: str, url: str, is_private: bool, options: Json) -> bytes:
        reply = self._reply(what, url, is_private, options)
        if reply.status_code in (HTTPStatus.OK, HTTPStatus.NO_CONTENT):
            return reply.content
        if _says_no_data(reply):
            raise NoMatch(f"{self._name} did not give {what}: HTTP 404", reply.status_code)
        text = _status_text(reply, is_private)
        if reply.status_code not in _PASSING:
            raise Refused(f"{self._name} did not give {what}: {text}", reply.status_code)
        self._not_before = time.monotonic() + _retry_after_s(reply)
        raise _Passing(text)

    def ask(
        self,
        what: str,
        url: str,
        parse: Callable[[bytes], T],
        *,
        query: Mapping[str, Any] | None = None,
        body: str | None = None,
        auth: AuthBase | None = None,
        is_private: bool = False,
    ) -> T | None:
        """The parsed reply, or None if there is no content. A `body` makes it a POST."""
        options = {"params": query, "data": body, "auth": auth or _Anonymous()}
        for attempt in range(_ATTEMPTS):
            self._wait(what)
            try:
                content = self._content(what, url, is_private or bool(auth), options)
                return _parsed(parse, content) if content else None
            except _Passing as failure:
                reason = str(failure)
            if attempt < _ATTEMPTS - 1:
                log.info("%s: %s; trying again", what, reason)
                pause_s = self._pause_s * 2**attempt
                self._not_before = max(self._not_before, time.monotonic() + pause_s)
        raise Unreachable(f"{self._name} did not give {what}: {reason}")


def _parsed(parse: Callable[[bytes], T], content: bytes) -> T:
    try:
        return parse(content)
    # A reply that is cut off, and states no length, fails in whichever parser gets it.
    except Exception as error:
        raise _Passing("the reply was cut off, or is not what was asked for") from error
