"""The review page in Chromium: from a click to the redrawn source, and a queue of 10,000 events.

    python -m bench.review [JOB]

Each click switches another station off. It is timed by the clock in the page, and as the CPU time
of the server and the whole browser. The whole inversion starts from files and an empty cache, on
one thread.
"""

import logging
import os
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import gpuinv
from bench.again import JOB, STATIONS
from bench.index import random_catalog
from gpuinv.catalog import outputs
from tests.catalog.browser import CHROMIUM, browser
from tests.review.driving import Tab, reviewing

EVENTS = 10_000
# It is undone at once, so that no intervals are asked for.
CLICK = """new Promise((resolve) => {{
  const page = document.getElementById("event"), began = performance.now();
  document.querySelectorAll(".row:not(.off, [hidden]) input")[{}].click();
  new MutationObserver((_, watcher) => {{
    if (page.dataset.state === "solving") return;
    watcher.disconnect();
    requestAnimationFrame(() => setTimeout(() => {{
      resolve((performance.now() - began) / 1000);
      document.getElementById("undo").click();
    }}));
  }}).observe(page, {{ attributes: true }});
}})"""
FRAME = "new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)))"


def children_s() -> float:
    """The CPU time of the server and the browser so far."""
    total = 0.0
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            total += sum(child.cpu_times()[:4])
    return total


def timed(work) -> tuple[object, float]:
    before = children_s()
    return work(), children_s() - before


def clicks(tab: Tab, job: Path, out: Path) -> None:
    began = time.perf_counter(), time.process_time()
    count = len(gpuinv.scan(job, out, threads=1).stations)
    whole = np.subtract((time.perf_counter(), time.process_time()), began)
    print(f"The whole inversion of {count} stations: {whole[0]:.2f} s, and {whole[1]:.2f} s of CPU")
    with reviewing(out) as server:
        opening_s = timed(lambda: (tab.go(server.address), tab.settle()))[1]
        print(f"Opening it, until a click is quick: {opening_s:.2f} s of CPU")
        times = []
        for k in range(STATIONS):
            tab.until("document.querySelector('#depths .point')"), time.sleep(3)
            times.append(timed(lambda k=k: tab.run(CLICK.format(k * count // STATIONS))))
        for name, own, whole_s in zip(("clock", "CPU"), np.transpose(times), whole, strict=True):
            shares = f"{np.median(own) / whole_s:.1%} of it; the slowest {own.max() / whole_s:.1%}"
            print(f"From a click to the redrawn source, {name}: {np.median(own):.2f} s, {shares}")
        tab.click("#checks .remove" if tab.texts("#checks .remove") else ".row input")
        print(f"With the first intervals: {timed(tab.settle)[1]:.2f} s of CPU")


def queue(tab: Tab, out: Path) -> None:
    outputs.write_table(out, random_catalog(EVENTS)[0])
    with reviewing(out) as server:
        steps = {
            "opens": lambda: (
                tab.go(server.address),
                tab.until("document.getElementById('events-map').width !== 300"),
            ),
            "sorts": lambda: tab.click("#titles button.number"),
            "finds": lambda: tab.type("#find", "gap"),
            "scrolls": lambda: tab.run("document.getElementById('lines').scrollTop += 9000"),
        }
        for name, step in steps.items():
            seconds = timed(lambda step=step: (step(), tab.run(FRAME)))[1]
            print(f"A queue of {EVENTS:,} events {name} in {seconds:.2f} s of CPU")
            time.sleep(1)


def main() -> None:
    job = Path(sys.argv[1]) if sys.argv[1:] else JOB
    if not CHROMIUM:
        print("skipped: there is no Chromium")
        return
    logging.getLogger("gpuinv").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder, browser(Path(folder, "profile")) as page:
        os.environ["GPUINV_CACHE"], tab = f"{folder}/cache", Tab(page)
        if job.exists():
            clicks(tab, job, Path(folder, "result"))
        else:
            print(f"skipped: there is no {job}")
        queue(tab, Path(folder, "catalog"))


if __name__ == "__main__":
    main()
