"""What the terminal shows: progress on stderr, and the summary."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from gpuinv.results.solution import Solution, describe
from gpuinv.source.tensors import kagan_angle_deg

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
            text += f", {rate / 1e6:.3g} million/s, {minutes}:{seconds:02} left"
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


def _plane(angles: list[float]) -> str:
    return "/".join(str(round(angle)) for angle in angles)


def summary(solution: Solution, folder: Path) -> str:
    s = solution
    stations = {fit["station"] for fit in s.windows}
    lines = {
        "Magnitude": f"Mw {s.mw:.2f}   M0 {s.moment_nm:.3g} N m",
        "Depth": f"{s.depth_km:g} km",
        "Planes": f"{_plane(s.planes[0])} and {_plane(s.planes[1])}   (strike/dip/rake)",
        "Lune": f"gamma {s.gamma_deg:z.1f}   delta {s.delta_deg:z.1f}   (degrees)",
        "Shares": "   ".join(f"{name.upper()} {share:z.0f} %" for name, share in s.percent.items()),
        "Tensor, N m": "  ".join(f"{name.title()} {x:.3g}" for name, x in s.tensor_nm.items()),
        "Misfit": f"{s.misfit:.4f}   variance reduction {s.variance_reduction:.1f} %",
        "By depth": "   ".join(f"{d['depth_km']:g} km {d['misfit']:.4f}" for d in s.depths),
        "Data": f"{len(s.windows)} windows at {len(stations)} stations, {len(s.rejected)} left out",
        "Search": "{points:,} points in {seconds:.1f} s on the {backend} backend".format(**s.scan),
        "Written to": str(folder),
    }
    return "".join(f"{label:<13}{text}\n" for label, text in lines.items())


def comparison(truth: dict[str, Any], solution: Solution) -> str:
    tensor = np.array(truth["tensor_nm"])
    sides = describe(tensor) | {"depth_km": truth["depth_km"]}, vars(solution)
    rows = [("", "truth", "found")]
    for label, key in (
        ("Mw", "mw"),
        ("Depth, km", "depth_km"),
        ("Gamma", "gamma_deg"),
        ("Delta", "delta_deg"),
    ):
        rows.append((label, f"{sides[0][key]:.2f}", f"{sides[1][key]:.2f}"))
    rows.append(("Plane", _plane(sides[0]["planes"][0]), _plane(sides[1]["planes"][0])))
    angle = kagan_angle_deg(tensor, list(solution.tensor_nm.values()))
    table = "".join(f"{label:<13}{true:>12}{found:>12}\n" for label, true, found in rows)
    return f"\n{table}Kagan angle between them: {angle:.1f} degrees\n"


def diagnosis(report: dict[str, Any]) -> str:
    lines = [f"{name:<25}{value}" for name, value in report["versions"].items()]
    for entry in report["backends"]:
        lines += ["", entry["name"] + (f": {entry['note']}" if entry["note"] else "")]
        for trial in entry["trials"]:
            outcome = f"FAILED: {trial['failure']}"
            if not trial["failure"]:
                speed = trial["points_per_s"] / 1e6
                outcome = f"ok   error {trial['error']:.0e}   {speed:8.3g} million points/s"
            lines.append(f"  {trial['kernel']:<23}{outcome}")
    verdict = "Every kernel that ran agrees" if report["passed"] else "NOT every kernel agrees"
    return "\n".join([*lines, "", f"{verdict} with the float64 reference.", ""])
