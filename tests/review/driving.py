"""The review command in a process of its own, and a browser's tab used as a person uses it."""

import base64
import json
import subprocess
import time
from contextlib import contextmanager

from tests.command import GPUINV

_PATIENCE_S = 120
_SHIFT = 8


@contextmanager
def reviewing(folder, *options, command=(GPUINV,)):
    """The process, with the `address` that it printed."""
    words = *command, "review", str(folder), "--no-browser", "--threads", "1", *options
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        try:
            process.address = process.stdout.readline().strip()
            assert process.address.startswith("http://127.0.0.1:")
            yield process
        finally:
            process.terminate()


class Tab:
    """Of a `Page` of tests/catalog/browser.py. Clicks and keys are the browser's own events."""

    def __init__(self, page, size=(1366, 768)):
        self.page, self.run = page, page.run
        page.ask("Emulation.setFocusEmulationEnabled", enabled=True)
        self.resize(*size)

    def resize(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.page.ask("Emulation.setDeviceMetricsOverride", **metrics)

    def go(self, address):
        """Afresh, whatever the page holds that is not saved."""
        self.page.load("about:blank")
        self.page.load(address)

    def until(self, script):
        deadline = time.monotonic() + _PATIENCE_S
        while not self.run(f"!!({script})"):
            assert not self.page.errors, self.page.errors
            assert time.monotonic() < deadline, f"{script}; the page says: {self.text('#toast')}"
            time.sleep(0.25)

    def settle(self):
        """Until the open event's intervals have come."""
        self.until("document.querySelector('#event:not([hidden])')?.dataset.state === 'whole'")

    def texts(self, selector):
        found = f"[...document.querySelectorAll({json.dumps(selector)})]"
        return self.run(f"{found}.filter(x => x.checkVisibility()).map(x => x.textContent)")

    def text(self, selector):
        return " ".join(self.texts(selector))

    def click(self, selector, across=0.5):
        found = f"document.querySelector({json.dumps(selector)})"
        self.until(f"{found}?.checkVisibility()")
        self.run(f"{found}.scrollIntoView({{block: 'nearest'}})")
        box = self.run(f"{found}.getBoundingClientRect().toJSON()")
        place = {"x": box["x"] + across * box["width"], "y": box["y"] + box["height"] / 2}
        for kind in ("mousePressed", "mouseReleased"):
            self.page.ask(
                "Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **place
            )

    def press(self, *keys):
        for key in keys:
            shifted = _SHIFT if len(key) == 1 and key.isupper() else 0
            self.page.ask("Input.dispatchKeyEvent", type="keyDown", key=key, modifiers=shifted)

    def type(self, selector, text):
        self.click(selector, 0.2)
        self.run("document.activeElement.select()")
        self.page.ask("Input.insertText", text=text)
        self.press("Enter")

    def screenshot(self, path):
        path.write_bytes(base64.b64decode(self.page.ask("Page.captureScreenshot")["data"]))
