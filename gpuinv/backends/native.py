"""Tables and a grid laid out as the structs of kernels/misfit.h."""

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.backends.tables import Tables
from gpuinv.backends.thinning import is_flat
from gpuinv.source.grids import RECURRENCE_STEPS, Grid

_PIECE_LAGS, _RUN_NODES = 64, 21

PIECE = np.dtype(
    [("first", "i4"), ("count", "i4"), ("ends_group", "i4"), ("projection", "f4", (5, 5))]
)
RUN = np.dtype([("first", "i4"), ("count", "i4"), ("north", "i4"), ("tan", "f4", _RUN_NODES)])
PROBLEM = np.dtype(
    [
        *((name, "u8") for name in ("lags", "pieces", "runs", "gammas", "deltas")),
        ("starts", "u8", 5),
        ("steps", "u8", 5),
        *((name, "i4") for name in ("rank", "sloped", "piece_count", "run_count")),
        ("counts", "i4", 5),
        ("random", "i4"),
        ("cell_start", "f4", 3),
        ("cell_width", "f4", 3),
        ("factor", "f4", (6, 6)),
        ("least", "f4"),
        ("most", "f4"),
    ],
    align=True,
)


def _pieces(tables: Tables) -> tuple[Floats, Floats, int, int]:
    """Lag rows, pieces, the rank, and how many pieces have an isotropic part."""
    groups = sorted(tables.groups, key=is_flat)
    spectra = [np.linalg.eigh(group.gram[:5, :5]) for group in groups]
    # In a layered medium Z and R see only three deviatoric combinations, and T two.
    rank = 3 if all(values[1] <= 1e-14 * values[4] for values, _ in spectra) else 5
    rows, pieces, first, sloped = [], [], 0, 0
    for group, (_, vectors) in zip(groups, spectra, strict=True):
        projection = vectors.T[::-1]
        table = group.table[np.argsort(group.table[:, 5], kind="stable")]
        rows.append(np.column_stack([table[:, :5] @ projection[:rank].T, table[:, 5]]))
        for start in range(0, len(table), _PIECE_LAGS):
            count = min(_PIECE_LAGS, len(table) - start)
            pieces.append((first + start, count, start + count == len(table), projection))
            sloped += not is_flat(group)
        first += len(table)
    return np.concatenate(rows).astype("f4", order="C"), np.array(pieces, PIECE), rank, sloped


def _runs(deltas_deg: Floats) -> Floats:
    runs = []
    for north in (False, True):
        side = np.flatnonzero((deltas_deg >= 0) == north)
        for start in range(0, len(side), _RUN_NODES):
            nodes = side[start : start + _RUN_NODES]
            tan = np.tan(np.radians(deltas_deg[nodes]))
            runs.append(
                (nodes[0], len(nodes), north, np.pad(tan, (0, _RUN_NODES - len(tan)), "edge"))
            )
    return np.array(runs, RUN)


def _lune_axis(grid: Grid, name: str) -> Floats:
    angle, turns = np.radians(grid.axis(name)), grid.edges(name) / 360
    columns = [np.cos(angle), np.sin(angle), turns[:-1], np.diff(turns)]
    return np.column_stack(columns).astype("f4", order="C")


def pack(tables: Tables, grid: Grid) -> tuple[Floats, dict[str, Floats]]:
    """The Problem struct [1] with null pointers, and the arrays that they are to point at."""
    lags, pieces, rank, sloped = _pieces(tables)
    runs = _runs(grid.axis("delta"))
    values, vectors = np.linalg.eigh(tables.gram)
    spans = np.array(grid.ranges[2:]) / 360
    spans[1] = 1 - np.cos(2 * np.pi * spans[1])
    fields = {
        "starts": grid.recurrence_starts,
        "steps": RECURRENCE_STEPS,
        "rank": rank,
        "sloped": sloped,
        "piece_count": len(pieces),
        "run_count": len(runs),
        "counts": grid.counts,
        "random": grid.seed is not None,
        "cell_start": spans[:, 0],
        "cell_width": (spans[:, 1] - spans[:, 0]) / grid.row_shape,
        "factor": (vectors * np.sqrt(np.maximum(values, 0))).T,
        "least": tables.limits[0],
        "most": min(tables.limits[1], 1e30),
    }
    problem = np.zeros(1, PROBLEM)
    for name, value in fields.items():
        problem[name] = value
    axes = {"gammas": _lune_axis(grid, "gamma"), "deltas": _lune_axis(grid, "delta")}
    return problem, {"lags": lags, "pieces": pieces, "runs": runs, **axes}
