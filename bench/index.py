"""The index page of 1,000 and of 10,000 events, in Chromium: python -m bench.index

The rows are drawn at random. Times are CPU times: Python's, and that of the page's own thread.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from gpuinv.catalog.index import index_page
from gpuinv.catalog.stations import FAULTS, StationTable
from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import ELEMENTS
from tests.catalog.browser import CHROMIUM, browser

COUNTS, STATIONS = (1000, 10_000), 200
ACTIONS = {
    "sort": lambda page: page.click("#events th[data-key=mw] button"),
    "filter": lambda page: page.choose("least", "3.1"),
    "zoom": lambda page: page.click("#zoom-in"),
}


def random_row(k: int, rng: np.random.Generator) -> dict:
    """An event along an arc that crosses the date line."""
    along, planes = rng.uniform(), rng.uniform((0, 20, -180), (360, 90, 180))
    gamma, delta = rng.normal(0, 6), rng.normal(0, 8)
    codes = [code for code in ("azimuthal-gap", "depth-at-edge", "poor-fit") if rng.random() < 0.1]
    row = {
        "event": f"event-{k:05}",
        "status": "ok",
        "grade": str(rng.choice(list("ABCD"))),
        "time": f"{np.datetime64('2020-01-01T00:00:00') + 9000 * k}Z",
        "latitude": 51 + 25 * (along - 0.35) ** 2 + rng.normal(0, 0.6),
        "longitude": (165 + 48 * along + 180) % 360 - 180,
        "depth_km": rng.uniform(2, 90),
        "mw": 3 + rng.exponential(0.43),
        "variance_reduction": rng.uniform(20, 95),
        "gamma_deg": gamma,
        "delta_deg": delta,
        "stations": 20,
        "warnings": len(codes),
        "warning_codes": " ".join(codes),
    }
    if k % 5 == 1:
        row |= {"version": 2, "evaluation_mode": "manual", "author": "duty", "comment": ""}
        row |= {"evaluation_status": "rejected" if k % 4 == 3 else "confirmed", "flags": ""}
    row |= dict(zip(("strike", "dip", "rake"), planes, strict=True))
    return row | dict(zip(ELEMENTS, unit_tensor(gamma, delta, *planes), strict=True))


def random_catalog(count: int) -> tuple[list[dict], StationTable]:
    rng, table = np.random.default_rng(0), StationTable()
    rows = [random_row(k, rng) for k in range(count)]
    places = [[row["latitude"] + 2, row["longitude"]] for row in rows[:STATIONS]]
    for _ in rows:
        for k in rng.choice(STATIONS, 20, replace=False):
            shifts = {f"{wave}_shift_s": rng.normal() for wave in ("body", "rayleigh", "love")}
            entry = {"place": places[k], "amplitude_ratio": rng.lognormal(0, 0.3), **shifts}
            faulty = k % 30 == 3 and rng.random() < 0.3
            table.add({f"XX.S{k:03}..BH": {"faults": [FAULTS[k % 4]]} if faulty else entry})
    return rows, table


def thread_s(page) -> float:
    page.run("new Promise(requestAnimationFrame)")
    metrics = page.ask("Performance.getMetrics")["metrics"]
    return next(metric["value"] for metric in metrics if metric["name"] == "TaskDuration")


def measure(count: int, folder: Path) -> dict[str, float]:
    (rows, stations), path = random_catalog(count), folder / "index.html"
    began = time.process_time()
    path.write_text(index_page(rows, stations.rows(), count, True), encoding="utf-8")
    found = {"MB": path.stat().st_size / 1e6, "write": time.process_time() - began}
    with browser(folder / f"profile-{count}") as page:
        page.ask("Performance.enable", timeDomain="threadTicks")
        page.open(path)
        found["open"] = thread_s(page)
        for name, action in ACTIONS.items():
            before = thread_s(page)
            action(page)
            found[name] = thread_s(page) - before
        if page.errors:
            raise SystemExit(f"the page's script failed: {page.errors}")
    return found


if __name__ == "__main__":
    if not CHROMIUM:
        print("Chromium is not installed, so the index page is not measured")
        raise SystemExit
    with tempfile.TemporaryDirectory() as scratch:
        few, many = (measure(count, Path(scratch)) for count in COUNTS)
    print(f"{'':<8}{COUNTS[0]:>8,}{COUNTS[1]:>8,}{'ratio':>8}")
    for name in few:
        print(f"{name:<8}{few[name]:>8.2f}{many[name]:>8.2f}{many[name] / few[name]:>8.1f}")
