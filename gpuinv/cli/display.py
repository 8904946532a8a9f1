"""What the terminal shows: progress on stderr, and the summary."""

import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from gpuinv.diagnostics import Rejection, reasons_of
from gpuinv.errors import GpuinvError
from gpuinv.figures.report import has_figures, report
from gpuinv.files import REPORT
from gpuinv.record import Json
from gpuinv.results.solution import Solution
from gpuinv.results.summary import choice_lines, plane_text, summary_lines

_LOG_EVERY_S = 10


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """A bar with rate and time left on a terminal; elsewhere, a line now and then."""
    console = Console(stderr=True)
    bar = Progress(
        BarColumn(), TextColumn("{task.description}"), console=console, redirect_stdout=False
    )
    task = bar.add_task("")
    first: tuple[float, int] | None = None
    logged = time.monotonic()

    def advance(done: int, points: int) -> None:
        nonlocal first, logged
        now = time.monotonic()
        first = first or (now, done)
        text = f"{100 * done / points:3.0f} % of {points:,} points"
        if done > first[1] and now > first[0]:
            rate = (done - first[1]) / (now - first[0])
            minutes, seconds = divmod(round((points - done) / rate), 60)
            speed = f"{rate / 1e6:.3g} million" if rate > 1e5 else f"{rate:,.0f}"
            text += f", {speed}/s, {minutes}:{seconds:02} left"
        if console.is_terminal:
            bar.update(task, completed=done, total=points, description=text)
            bar.start()
            if done == points:
                bar.stop()
        elif done == points or now - logged > _LOG_EVERY_S:
            print(text, file=sys.stderr)
            logged = now

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()


def _labelled(lines: Sequence[tuple[str, str]]) -> str:
    return "".join(f"{label:<13}{text}\n" for label, text in lines)


def finish(solution: Solution, folder: Path, as_json: bool, no_figures: bool) -> None:
    """Print a solution that is safe on disk, then write its report."""
    text = _labelled([*summary_lines(solution), ("Written to", str(folder))])
    print(solution.to_json() if as_json else text, end="", flush=True)
    # A new result removes the old report, so one that is here is of this result.
    if (folder / REPORT).exists() and (no_figures or has_figures(folder)):
        return
    try:
        report(folder, figures=not no_figures)
    except GpuinvError as error:
        logging.getLogger("gpuinv").warning("the report is not written: %s", error)


def full_summary(s: Solution) -> str:
    lines = [("Event", f"{s.event['name']}, {s.event['time']}, by {s.method}"), *summary_lines(s)]
    if len(s.depths) > 1:
        lines.append(
            ("By depth", ", ".join(f"{d['depth_km']:g} km {d['misfit']:.4f}" for d in s.depths))
        )
    return _labelled(lines + _remarks(s.warnings, s.rejected))


def _remarks(warnings: list[str], rejected: Sequence[Rejection]) -> list[tuple[str, str]]:
    return [("Warning", text) for text in warnings] + [
        ("Left out", f"{r.trace}: {reason}") for r in rejected for reason in reasons_of(r)
    ]


def comparison(compared: Json, titles: tuple[str, str]) -> str:
    sides = compared["first"], compared["second"]
    rows: list[tuple[str, ...]] = [("", *titles)]
    for label, key in (
        ("Mw", "mw"),
        ("Depth, km", "depth_km"),
        ("Gamma", "gamma_deg"),
        ("Delta", "delta_deg"),
    ):
        rows.append((label, *("-" if side[key] is None else f"{side[key]:z.2f}" for side in sides)))
    rows += [(f"Plane {k + 1}", *(plane_text(side["planes"][k]) for side in sides)) for k in (0, 1)]
    lines = [f"{row[0]:<13}{row[1]:>12}{row[2]:>12}" for row in rows]
    lines.append(
        "Kagan angle {kagan_deg:.1f}°, tensor angle {tensor_angle_deg:.1f}°".format(**compared)
    )
    if compared["distance_km"]:
        lines.append(f"Epicentres {compared['distance_km']:.1f} km apart")
    return "\n".join([*lines, ""])


def overview_text(o: Json) -> str:
    lines = [("Event", "{name}, {time}, {latitude:.4f}, {longitude:.4f}".format(**o["event"]))]
    lines += choice_lines(o["automatic"])
    for name, spec in o["window_sets"].items():
        text = "{band_hz[0]:g} to {band_hz[1]:g} Hz, {length_s:g} s from {before_s:g} s "
        text += "before {phase}, shifts to {max_shift_s:g} s"
        if spec["phase"] == "W":
            text = "{band_hz[0]:g} to {band_hz[1]:g} Hz, from {before_s:g} s before P for "
            text += "{length_per_km_s:g} s a km and at least {length_s:g} s, "
            text += "shifts to {max_shift_s:g} s"
        elif spec["length_per_km_s"] or spec["shift_per_km_s"]:
            text += (
                "; for each km, {length_per_km_s:g} s longer and {shift_per_km_s:g} s more shift"
            )
        lines.append(("Windows", f"{name}: {text.format(**spec)}"))
    for s in o["stations"]:
        own = (
            ", ".join(f"{name} {letters}" for name, letters in s["windows"].items())
            or "first motions"
        )
        lines.append(
            (
                "Station",
                f"{s['station']:<16}{s['distance_km']:7.1f} km {s['azimuth_deg']:4.0f}°   {own}",
            )
        )
    lune, orientations = (" × ".join(map(str, o["grid"][key])) for key in ("lune", "orientations"))
    lines += [
        *_remarks(o["warnings"], o["rejected"]),
        ("Data", f"{o['windows']} windows at {len(o['stations'])} stations"),
        ("Depths, km", ", ".join(f"{depth:g}" for depth in o["depths_km"])),
        (
            "Grid",
            f"{o['points']:,} points: lune {lune}, orientations {orientations}, "
            f"centroids {o['grid']['positions']:,}",
        ),
        (
            "A scan needs",
            f"about {o['memory_mb']:,.0f} MB of memory and {o['disk_mb']:,.1f} MB of disk; "
            f"backend {o['backend']}",
        ),
    ]
    if o["greens_s"]:
        seconds = f"{max(o['greens_s'], 0.1):,.1f}"
        lines.append(("", f"and about {seconds} s on one thread for its Green's functions"))
    return _labelled(lines)


def diagnosis(examined: Json) -> str:
    lines = [f"{name:<25}{value}" for name, value in examined["versions"].items()]
    for entry in examined["backends"]:
        lines += ["", entry["name"] + (f": {entry['note']}" if entry["note"] else "")]
        for trial in entry["trials"]:
            outcome = f"FAILED: {trial['failure']}"
            if not trial["failure"]:
                speed = trial["points_per_s"] / 1e6
                outcome = f"ok   error {trial['error']:.0e}   {speed:8.3g} million points/s"
            lines.append(f"  {trial['kernel']:<28}{outcome}")
    verdict = "Every kernel that ran agrees" if examined["passed"] else "NOT every kernel agrees"
    return "\n".join([*lines, "", f"{verdict} with the float64 reference.", ""])
