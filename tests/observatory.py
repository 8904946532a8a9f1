"""A network's services as they change over a replay, and a command that notes what it is sent."""

import json
import threading
from contextlib import contextmanager

import obspy

from gpuinv.catalog.live.state import opened
from tests.servers import Fdsn, error_page, serving_requests

# It adds the paths that it is given to sent.txt. While there is a file `refuse`, it fails.
RECEIVER = """#!/bin/sh
if [ -e refuse ]; then echo "the messaging is down" >&2; exit 3; fi
printf '%s\\n' "$2" >> sent.txt
"""


def quick_template(model):
    """For generated events. It ends inside [publish], which sends every grade to the receiver."""
    return f"""
[greens]
model = "{model}"
[windows.surface]
phase = "S"
before_s = 15
length_s = 40
band_hz = [0.04, 0.16]
max_shift_s = 3
[search]
source = "dc"
depths_km = [10]
orientations = {{ strike = 12, dip = 3, rake = 6 }}
[uncertainty]
enabled = false
[fetch]
before_s = 110
after_s = 165
[publish]
grades = ["A", "B", "C", "D"]
command = ["./receive"]
"""


def write_receiver(folder):
    (folder / "receive").write_text(RECEIVER)
    (folder / "receive").chmod(0o755)


def received(folder):
    """The JSON of each message that the command has taken, in order."""
    paths = (folder / "sent.txt").read_text().splitlines() if (folder / "sent.txt").exists() else []
    return [json.loads((folder / path).read_text()) for path in paths]


class Observatory:
    """`events` is one of the event services. Time is the clock of the replay in `out`.

    `changes` are pairs of a time and a function that is called then. The records of a station in
    `late` are missing between its two times, and all services fail during the `outages`.
    """

    def __init__(self, stream, inventory, events, out):
        self.stream, self.events, self.out = stream, events, out
        self.fdsn, self._lock = Fdsn(stream, inventory), threading.Lock()
        self.changes, self.late, self.outages, self.refused = [], {}, [], 0

    def clock(self):
        with opened(self.out) as state:
            return state.mark("clock", float("inf"))

    def _answer(self, request):
        with self._lock:
            now = self.clock() if (self.out / "watch.sqlite").exists() else float("inf")
            while self.changes and self.changes[0][0] <= now:
                self.changes.pop(0)[1]()
            if any(start <= now < end for start, end in self.outages):
                self.refused += 1
                return error_page(503)
            if "/event/" in request.path:
                return self.events(request.path, request.query)
            missing = {name for name, (start, end) in self.late.items() if start <= now < end}
            self.fdsn.stream = obspy.Stream(
                [x for x in self.stream if x.stats.station not in missing]
            )
            return self.fdsn(request)

    @contextmanager
    def serving(self):
        with serving_requests(self._answer) as address:
            yield address
