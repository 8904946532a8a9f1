"""Where an inversion's CPU time goes, by sampling which part of the source is running."""

import signal
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

import gpuinv

# Time in any other folder counts for the stage that called it.
STAGES = {
    "data": "Reading, and responses",
    "formats": "Reading, and responses",
    "greens": "Green's functions",
    "windows": "Filtering data and synthetics",
    "methods/automatic": "Choosing bands, weights and centroid",
    "methods/scan": "The scan: tables, limits, sweep, polish",
    "uncertainty": "The ensemble's tables and inversions",
    "results": "The result",
}
_PREFIXES = {f"{Path(gpuinv.__file__).parent / folder}/": name for folder, name in STAGES.items()}
_EVERY_S = 0.02


def _stage(frame: FrameType | None) -> str:
    while frame:
        for prefix, name in _PREFIXES.items():
            if frame.f_code.co_filename.startswith(prefix):
                return name
        frame = frame.f_back
    return "Other"


@contextmanager
def by_stage() -> Iterator[Counter]:
    """CPU seconds, which are added up while the block runs."""
    seconds, last = Counter(), time.process_time()

    def sample(_: int, frame: FrameType | None) -> None:
        nonlocal last
        before, last = last, time.process_time()
        seconds[_stage(frame)] += last - before

    signal.signal(signal.SIGALRM, sample)
    signal.setitimer(signal.ITIMER_REAL, _EVERY_S, _EVERY_S)
    try:
        yield seconds
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
