"""Headless Chromium driven through its debugging pipe. It reaches files and 127.0.0.1 alone."""

import json
import os
import shutil
import socket
import subprocess
from contextlib import contextmanager

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_FLAGS = (
    *("--headless", "--no-sandbox", "--disable-gpu", "--no-first-run", "--remote-debugging-pipe"),
    *("--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
    *("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--window-size=1400,1000"),
)


class Page:
    def __init__(self, pipe):
        self._pipe, self._unread, self._count, self.errors = pipe, b"", 0, []
        self.new_tab()

    def new_tab(self):
        """Turns to it. `turn_to` takes an earlier `tab`."""
        self.tab = {}
        target = self.ask("Target.createTarget", url="about:blank")
        self.tab = self.ask("Target.attachToTarget", flatten=True, **target)
        self.ask("Page.enable"), self.ask("Runtime.enable")

    def turn_to(self, tab):
        self.tab = tab
        self.ask("Page.bringToFront")

    def _until(self, wanted):
        while True:
            while b"\0" not in self._unread:
                more = self._pipe.recv(2**20)
                assert more, "the browser has ended"
                self._unread += more
            text, self._unread = self._unread.split(b"\0", 1)
            message = json.loads(text)
            if message.get("method") == "Runtime.exceptionThrown":
                self.errors.append(message["params"])
            if message.get("method") == "Page.javascriptDialogOpening":
                self._send("Page.handleJavaScriptDialog", {"accept": True})
            if wanted(message):
                return message

    def _send(self, method, params):
        self._count += 1
        message = {"id": self._count, "method": method, "params": params} | self.tab
        self._pipe.sendall(json.dumps(message).encode() + b"\0")

    def ask(self, method, **params):
        self._send(method, params)
        return self._until(lambda message: message.get("id") == self._count)["result"]

    def load(self, path):
        self._send("Page.navigate", {"url": path if isinstance(path, str) else path.as_uri()})
        self._until(lambda message: message.get("method") == "Page.loadEventFired")

    def open(self, path):
        """Loads it, and waits for its script to draw."""
        self.load(path)
        self.run("new Promise(requestAnimationFrame)")

    def run(self, script):
        done = self.ask(
            "Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in done, done
        return done["result"].get("value")

    def click(self, selector):
        self.run(f"document.querySelector({json.dumps(selector)}).click()")

    def choose(self, name, value):
        """Sets a field of the filters."""
        self.run(
            f"field = document.getElementsByName({json.dumps(name)})[0];"
            f"field.value = {json.dumps(value)};"
            "field.dispatchEvent(new Event('input', {bubbles: true}))"
        )

    def column(self, table, place=1):
        """The text of the cells that can be seen."""
        cells = f"document.querySelectorAll('#{table} td:nth-child({place})')"
        return self.run(f"[...{cells}].filter(c => c.offsetHeight).map(c => c.textContent)")


@contextmanager
def browser(profile):
    ours, theirs = socket.socketpair()
    ours.settimeout(120)
    # It reads from descriptor 3 and writes to 4.
    command = "sh", "-c", 'exec "$@" 3<&0 4>&0', "sh", CHROMIUM, f"--user-data-dir={profile}"
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    home = os.environ | {"HOME": str(profile)}
    with theirs:
        process = subprocess.Popen([*command, *_FLAGS], stdin=theirs, env=home, **quiet)
    with process, ours:
        try:
            yield Page(ours)
        finally:
            process.terminate()
