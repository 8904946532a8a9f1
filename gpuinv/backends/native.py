"""What the CPU and CUDA kernels share: the structs of kernels/problem.h, and their output."""

import numpy as np
from numpy.typing import ArrayLike

from gpuinv.arrays import Floats, Ints
from gpuinv.backends import bounds
from gpuinv.backends.base import NO_POINT, Sweep
from gpuinv.misfit.function import KERNEL_NORMS, SIZES, Misfit
from gpuinv.misfit.likelihood import SIZE_BINS, Likelihood
from gpuinv.misfit.norms import root_factors
from gpuinv.misfit.tables import Group
from gpuinv.misfit.thinning import is_flat
from gpuinv.picks.likelihood import SCATTERED
from gpuinv.source.grids import RECURRENCE_STEPS, Grid
from gpuinv.source.kinds import FORCE

PIECE_LAGS, _RUN_NODES = 64, 21


def _fields(dtype: str, names: str) -> list[tuple[str, str]]:
    return [(name, dtype) for name in names.split()]


PIECE = np.dtype(
    [*_fields("i4", "first count ends_group part_count"), ("projection", "f4", (5, 5))]
)
PART = np.dtype([("first", "i4"), *_fields("f4", "energy scale"), ("factor", "f4", (6, 6))])
RUN = np.dtype([*_fields("i4", "first count north"), ("tan", "f4", _RUN_NODES)])
PROBLEM = np.dtype(
    [
        *_fields("u8", "lags pieces runs gammas deltas volumes polarity_vectors parts part_lags"),
        *_fields(
            "u8", "anchor_runs anchor_deltas anchor_gammas bounds lattice_runs lattice limits"
        ),
        ("starts", "u8", 5),
        ("steps", "u8", 5),
        *_fields("i4", "rank sloped lag_count piece_count part_count run_count"),
        *_fields("i4", "polarity_count anchor_meridians lattice_steps"),
        ("counts", "i4", 5),
        *_fields("i4", "random force rooted"),
        ("cell_start", "f4", 3),
        ("cell_width", "f4", 3),
        ("factor", "f4", (6, 6)),
        *_fields("f4", "least most"),
        ("sizes", "f4", SIZES),
        ("pulls", "f4", len(bounds.LATITUDES_DEG)),
        *_fields("f4", "waveform_weight polarity_weight power base floor unit cut middle_size"),
        *_fields("u8", "pick_signs pick_ratios"),
        *_fields("i4", "sign_count ratio_count"),
        *_fields("f4", "ratio_floor ratio_centring"),
    ],
    align=True,
)


def _floats(values: Floats) -> Floats:
    return np.ascontiguousarray(values, "f4")


def _factor(gram: Floats) -> Floats:
    values, vectors = np.linalg.eigh(gram)
    return (vectors * np.sqrt(np.maximum(values, 0))).T


def _by_slope(group: Group) -> Ints:
    return np.argsort(group.table[:, 5], kind="stable")


def _projections(groups: list[Group]) -> tuple[list[Floats], int]:
    """Each group's own deviatoric coordinates [5, 5], and how many of them the kernels need."""
    spectra = [np.linalg.eigh(group.gram[:5, :5]) for group in groups]
    # In a layered medium Z and R see only three deviatoric combinations, and T two.
    rank = 3 if all(values[1] <= 1e-14 * values[4] for values, _ in spectra) else 5
    return [vectors.T[::-1] for _, vectors in spectra], rank


def _lag_rows(group: Group, table: Floats, projection: Floats) -> Floats:
    """The group's table or one window's, as [lag, rank + 1]."""
    table = table[_by_slope(group)]
    return np.column_stack([table[:, :5] @ projection.T, table[:, 5]])


def _pieces(
    groups: list[Group], projections: list[Floats], rank: int
) -> tuple[Floats, Floats, int]:
    """Lag rows, pieces, and how many pieces have an isotropic part."""
    rows, pieces, first, sloped = [np.zeros((0, rank + 1))], [], 0, 0
    for group, projection in zip(groups, projections, strict=True):
        rows.append(_lag_rows(group, group.table, projection[:rank]))
        lags = len(group.table)
        for start in range(0, lags, PIECE_LAGS):
            count = min(PIECE_LAGS, lags - start)
            ends = start + count == lags
            pieces.append((first + start, count, ends, len(group.members), projection))
            sloped += not is_flat(group)
        first += lags
    return _floats(np.concatenate(rows)), np.array(pieces, PIECE), sloped


def _window_factor(gram: Floats, projection: Floats) -> Floats:
    """`factor` of a Part. Only its first row sees the isotropic coordinate."""
    factor = _factor(gram)
    triangle = np.linalg.qr(np.column_stack([factor[:, 5], factor[:, :5] @ projection.T]), "r")
    return np.pad(triangle, (0, 6 - len(triangle)))


def _parts(
    misfit: Misfit, groups: list[Group], projections: list[Floats], rank: int
) -> tuple[Floats, Floats, Floats]:
    """The root norm's windows, their lag rows, and the Gram matrix that guesses a size."""
    factors = root_factors(misfit.tables, misfit.windows, misfit.normalise)
    energies = factors * misfit.tables.energies
    parts, rows, first, weighted = [], [np.zeros((0, rank + 1))], 0, np.zeros((6, 6))
    for group, projection in zip(groups, projections, strict=True):
        # The last is found by subtraction, which would drown a quiet window in rounding.
        order = np.argsort(misfit.tables.energies[list(group.members)], kind="stable")
        for place in order:
            k, own = group.members[place], projection[:rank]
            gram = factors[k] * group.grams[place]
            parts.append((first, energies[k], factors[k], _window_factor(gram, own)))
            if energies[k]:
                weighted += gram / np.sqrt(energies[k])
            if place != order[-1]:
                rows.append(_lag_rows(group, group.parts[place], own))
                first += len(group.table)
    return np.array(parts, PART), _floats(np.concatenate(rows)), weighted


def _runs(deltas_deg: Floats) -> Floats:
    runs = []
    for north in (False, True):
        side = np.flatnonzero((deltas_deg >= 0) == north)
        for start in range(0, len(side), _RUN_NODES):
            nodes = side[start : start + _RUN_NODES]
            tan = np.tan(np.radians(deltas_deg[nodes]))
            runs.append((nodes[0], len(nodes), north, tan.take(range(_RUN_NODES), mode="clip")))
    return np.array(runs, RUN)


def _for_pruning(misfit: Misfit, grid: Grid) -> dict[str, Floats]:
    if not bounds.can_prune(misfit, grid):
        return {}
    places = bounds.anchor_deltas(grid)
    runs = _runs(grid.axis("delta")[places])
    return {
        "anchor_runs": np.concatenate([runs, np.zeros(2 - len(runs), RUN)]),
        "anchor_deltas": places,
        "anchor_gammas": bounds.anchor_gammas(grid),
        "bounds": bounds.delta_bounds(grid, misfit.tables.gram[5, 5]),
        "lattice_runs": _runs(bounds.LATITUDES_DEG),
    }


def _lune_axis(grid: Grid, name: str) -> Floats:
    angle, turns = np.radians(grid.axis(name)), grid.edges(name) / 360
    return _floats(np.column_stack([np.cos(angle), np.sin(angle), turns[:-1], np.diff(turns)]))


def _grid_fields(grid: Grid) -> dict[str, ArrayLike]:
    spans = np.array(grid.ranges[2:]) / 360
    spans[1] = 1 - np.cos(2 * np.pi * spans[1])
    return {
        "starts": grid.recurrence_starts,
        "steps": RECURRENCE_STEPS,
        "counts": grid.counts,
        "random": grid.seed is not None,
        "force": grid.kind is FORCE,
        "cell_start": spans[:, 0],
        "cell_width": (spans[:, 1] - spans[:, 0]) / grid.row_shape,
        "anchor_meridians": len(bounds.anchor_gammas(grid)),
        "lattice_steps": bounds.lattice_steps(grid),
        "pulls": bounds.pulls(),
    }


def _likelihood_fields(likelihood: Likelihood | None, scale_nm: float) -> dict[str, ArrayLike]:
    if not likelihood:
        return {"cut": -1e30}
    return {
        "power": likelihood.power,
        "base": likelihood.best + likelihood.floor,
        "floor": likelihood.floor,
        "unit": 2.0**likelihood.bits,
        "cut": likelihood.cut,
        "middle_size": likelihood.norm_nm / scale_nm,
    }


def pack(
    misfit: Misfit, grid: Grid, likelihood: Likelihood | None
) -> tuple[Floats, dict[str, Floats]]:
    """The Problem struct [1] with null pointers, and the arrays that they are to point at.

    Only a regular grid has runs, and so is scored along its meridians.
    """
    tables, rooted = misfit.tables, misfit.norm == "root"
    assert misfit.norm in KERNEL_NORMS and not tables.ties
    assert misfit.sizes is not None or not rooted
    groups = sorted(tables.groups, key=is_flat)
    projections, rank = _projections(groups)
    lags, pieces, sloped = _pieces(groups, projections, rank)
    parts, part_lags, gram = np.zeros(0, PART), lags[:0], tables.gram
    if rooted:
        parts, part_lags, gram = _parts(misfit, groups, projections, rank)
    along_meridians = grid.seed is None and grid.counts[1] > 1
    runs = _runs(grid.axis("delta") if along_meridians else np.zeros(0))
    vectors = misfit.polarity_vectors if misfit.polarity_weight else np.zeros((0, 6))
    fields = _grid_fields(grid) | _likelihood_fields(likelihood, tables.scale_nm)
    fields |= {
        "rank": rank,
        "sloped": sloped,
        "lag_count": len(lags),
        "piece_count": len(pieces),
        "part_count": len(parts),
        "run_count": len(runs),
        "polarity_count": len(vectors),
        "rooted": rooted,
        "factor": _factor(gram),
        "least": tables.limits[0],
        "most": min(tables.limits[1], 1e30),
        "sizes": 0 if misfit.sizes is None else misfit.sizes,
        "waveform_weight": 1 - misfit.polarity_weight,
        "polarity_weight": misfit.polarity_weight / max(len(vectors), 1),
    }
    picks = misfit.picks
    fields |= {
        "sign_count": len(picks.sign_weights),
        "ratio_count": len(picks.ratio_weights),
        "ratio_floor": SCATTERED**2,
        "ratio_centring": picks.centring,
    }
    problem = np.zeros(1, PROBLEM)
    for name, value in fields.items():
        problem[name] = value
    return problem, {
        "lags": lags,
        "pieces": pieces,
        "runs": runs,
        "gammas": _lune_axis(grid, "gamma"),
        "deltas": _lune_axis(grid, "delta"),
        "volumes": _floats(grid.volumes),
        "polarity_vectors": _floats(vectors),
        "pick_signs": _floats(np.column_stack([picks.signs, picks.sign_weights])),
        "pick_ratios": _floats(
            np.column_stack([picks.ratios.reshape(-1, 18), picks.p_floors, picks.ratio_weights])
        ),
        "parts": parts,
        "part_lags": part_lags,
        **_for_pruning(misfit, grid),
    }


def lane_order(grid: Grid, rows: Ints) -> Ints:
    """An order that puts like orientations in one vector or warp, where they drop the same lags."""
    strike, dip, rake = np.unravel_index(rows, grid.row_shape)
    brick = ((strike >> 2) * grid.counts[3] + (dip >> 1)) * grid.counts[4] + (rake >> 2)
    inside = (strike & 2) << 3 | (rake & 2) << 2 | (strike & 1) << 2 | (dip & 1) << 1 | rake & 1
    return np.argsort(brick << 5 | inside).astype("i4")


def output_shapes(rows: int, nodes: int, volume: bool) -> list[tuple[tuple[int, ...], str]]:
    """Shape and type of a sweep's row_values, row_node, sums and volume."""
    sums = (2 * nodes + SIZE_BINS + 1,), "u8"
    return [((3, rows), "f4"), ((rows,), "i4"), sums, ((rows, nodes) if volume else (1,), "f4")]


def unpack(rows: Ints, row_values: Floats, row_node: Ints, sums: Ints, volume: Floats) -> Sweep:
    """Undoes node_key of kernels/reduce.h. A pruned sweep may leave a node with no point."""
    sums, evaluated = sums[:-1], int(sums[-1])
    keys, node_units = sums[:-SIZE_BINS].reshape(2, -1)
    high, slot = (keys >> 32).astype("u4"), ~keys.astype("u4")
    node_misfit = np.where(high >> 31, high, ~high & 0x7FFFFFFF).view("f4")
    # The key 0, which no point has replaced, reads as NaN.
    empty = (keys == 0) | (node_misfit >= NO_POINT)
    return Sweep(
        row_misfit=row_values[0],
        row_size=row_values[1],
        row_node=row_node,
        row_weight=row_values[2],
        node_misfit=np.where(empty, NO_POINT, node_misfit),
        node_row=rows[np.where(empty, 0, slot)],
        node_units=node_units.astype("i8"),
        size_units=sums[-SIZE_BINS:].astype("i8"),
        volume=volume if volume.ndim == 2 else None,
        evaluated=evaluated or len(rows) * len(keys),
    )
