"""What a job would use and cost, without a search."""

from dataclasses import replace
from math import prod
from pathlib import Path

from gpuinv.backends import choose_backend
from gpuinv.backends.cuda.sphere import earths_on
from gpuinv.diagnostics import warning
from gpuinv.errors import InputError
from gpuinv.files import FIGURE_FORMATS, write_atomically
from gpuinv.job.schema import Job
from gpuinv.methods.automatic.method import AutomaticWindows
from gpuinv.methods.run import one_blas_thread
from gpuinv.methods.scan.method import prepare_for_scan, scan_method
from gpuinv.methods.scan.output import streamed_variables
from gpuinv.misfit.correlation import lags_of
from gpuinv.record import Json
from gpuinv.results.assembly import event_origin
from gpuinv.results.layout import lay_out
from gpuinv.results.store import MOST_PACKED_BYTES
from gpuinv.results.warnings import station_warnings
from gpuinv.windows.assembly import Prepared

_LIBRARIES_BYTES = 120e6
# In result.h5, once compressed: a sample, a window's names and numbers, and the file's own tables.
_SAMPLE_BYTES, _WINDOW_BYTES, _FILE_BYTES, _PACKED_SHARE = 2.3, 330, 80e3, 0.35


def _overview(prepared: Prepared) -> Json:
    """Memory and disk are estimates for `scan`, without its figures."""
    job, windows = prepared.settings, next(iter(prepared.windows.values()))
    grid, times = job.search.make_grid(), job.search.offset_shape[2]
    positions = len(prepared.windows) * times
    depths = positions // prod(job.search.offset_shape)
    samples = 7 * 8 * max((len(w.data) for w in windows), default=0) * len(windows)
    # Each window's table, and its group's sum.
    tables = sum(2 * 6 * 8 * len(lags_of(window)) + 1000 for window in windows)
    streamed = lay_out({"/": streamed_variables(prepared)}, {}).size
    memory = (
        _LIBRARIES_BYTES + len(prepared.windows) * samples + positions * (tables + 150 * grid.nodes)
    )
    stored = sum(_SAMPLE_BYTES * 7 * len(w.data) + _WINDOW_BYTES for w in windows)
    disk = _FILE_BYTES + streamed * (_PACKED_SHARE if streamed <= MOST_PACKED_BYTES else 1)
    disk += depths * (stored + 56 * grid.nodes) + 200 * job.uncertainty.samples
    warnings, stations = [*prepared.warnings, *station_warnings(prepared)], []
    for station in prepared.stations:
        own: dict[str, str] = {}
        for window in (w for w in windows if w.station == station["station"]):
            own[window.set_name] = own.get(window.set_name, "") + window.component
        stations.append(station | {"windows": own})
    return {
        "event": event_origin(job.event),
        "stations": stations,
        "window_sets": {name: spec.model_dump() for name, spec in job.windows.items()},
        "automatic": prepared.account if isinstance(prepared, AutomaticWindows) else None,
        "windows": len(windows),
        "rejected": prepared.rejected,
        "warnings": [one.text for one in warnings],
        "warning_details": warnings,
        "grid": {"lune": grid.lune_shape, "orientations": grid.row_shape, "positions": positions},
        "depths_km": job.search.depths_km,
        "points": grid.points * positions,
        "greens_s": prepared.greens_s,
        "memory_mb": memory / 1e6,
        "disk_mb": disk / 1e6,
    }


@one_blas_thread
def check_job(job: Job, backend: str, threads: int | None, figure: Path | None) -> Json:
    if figure and figure.suffix[1:] not in FIGURE_FORMATS:
        remedy = f"End its name in .{', .'.join(FIGURE_FORMATS)}."
        raise InputError("the figure's format is unknown", remedy, figure)
    chosen, warnings = choose_backend(backend, threads, None, job.misfit.norm)
    try:
        warnings += scan_method().check(job)
    except InputError as error:
        warnings.append(warning("scan-refuses", f"scan would refuse this job: {error.problem}"))
    with earths_on(chosen):
        prepared = prepare_for_scan(job, threads)
    if figure:
        from gpuinv.figures.canvas import rendered, styled
        from gpuinv.intake.record_section import record_section

        with styled():
            write_atomically(figure, rendered(record_section(prepared), figure.suffix[1:]))
    return _overview(replace(prepared, warnings=warnings + prepared.warnings)) | {
        "backend": chosen.name
    }
