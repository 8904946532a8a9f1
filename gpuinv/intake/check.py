"""What a job would use and cost, without a search."""

from math import prod
from typing import Any

from gpuinv.backends.correlation import lags_of
from gpuinv.methods.doubts import doubts_about_stations
from gpuinv.methods.scan_output import streamed_variables
from gpuinv.results.layout import lay_out
from gpuinv.windows.prepare import Prepared

_LIBRARIES_BYTES = 120e6


def overview(prepared: Prepared) -> dict[str, Any]:
    """Memory and disk are estimates for `scan`, without its figures."""
    job, windows = prepared.job, next(iter(prepared.windows.values()))
    grid, times = job.search.make_grid(), job.search.offset_shape[2]
    positions = len(prepared.windows) * times
    depths = positions // prod(job.search.offset_shape)
    samples = 7 * 8 * max((len(w.data) for w in windows), default=0) * len(windows)
    # Each window's table, and its group's sum.
    tables = sum(2 * 6 * 8 * len(lags_of(window)) + 1000 for window in windows)
    streamed = lay_out({"/": streamed_variables(prepared)}, {}).size
    stations = []
    for station in prepared.stations:
        own: dict[str, str] = {}
        for window in (w for w in windows if w.station == station["station"]):
            own[window.set_name] = own.get(window.set_name, "") + window.component
        stations.append(station | {"windows": own})
    return {
        "event": job.event.model_dump(mode="json", exclude={"file"}),
        "stations": stations,
        "window_sets": {name: spec.model_dump() for name, spec in job.windows.items()},
        "windows": len(windows),
        "rejected": prepared.rejected,
        "warnings": prepared.warnings + doubts_about_stations(prepared),
        "grid": {"lune": grid.lune_shape, "orientations": grid.row_shape, "positions": positions},
        "points": grid.points * positions,
        "memory_mb": (
            _LIBRARIES_BYTES + len(prepared.windows) * samples + positions * (tables + 150 * grid.nodes)
        ) / 1e6,
        "disk_mb": (streamed + depths * (samples + 64 * grid.nodes) + 200 * job.uncertainty.samples) / 1e6,
    }  # fmt: skip
