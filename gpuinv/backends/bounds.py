"""The anchors, lattice and limits of a pruned sweep: see docs/pruning.md."""

import numpy as np

from gpuinv.arrays import Floats, Ints
from gpuinv.misfit.function import KERNEL_NORMS, Misfit
from gpuinv.source.grids import Grid

BOUND = np.dtype(
    [("below", "i4"), ("pole", "i4")]
    + [(name, "f4") for name in ("lower", "upper", "square", "cross", "constant")]
)
LATITUDES_DEG = np.linspace(-90, 90, 15)
"""The lattice's: kLatitudes of the kernels, with the equator in the middle."""

# Anchors about 22° apart in δ and 30° in γ give the map of orientations a mean error under 0.01.
_ANCHOR_NODES, _MERIDIANS_PER_ANCHOR, _MOST_ANCHOR_MERIDIANS = 5, 10, 5
# A finer lattice leaves fewer points open. Each size repays its cost from about so many rows.
_LATTICE_STEPS = {0: 2, 2000: 4, 30_000: 6, 400_000: 8}
# float32 must never rule out a point that it would have scored within its limit.
_MISFIT_MARGIN, _ENERGY_MARGIN = 1e-4, 1e-5
# The bound on the root norm pads each window's residual by up to 2e-3 of its data's norm, and a
# root turns the rounding of a perfect fit into nearly 1e-3. Its rough roots may add a share.
_ROOT_MARGIN, _ROUGH_ROOT_SHARE = 3e-3, 5e-4


def can_prune(misfit: Misfit, grid: Grid) -> bool:
    return (
        misfit.norm in KERNEL_NORMS
        and not misfit.tables.ties
        and misfit.polarity_weight < 1
        and grid.seed is None
        and min(grid.lune_shape) >= 3
    )


def anchor_deltas(grid: Grid) -> Ints:
    """Places on the δ axis: both ends, and up to five on each side of the equator."""
    south = int(np.sum(grid.axis("delta") < 0))
    last = grid.counts[1] - 1
    sides = []
    if south > 0:
        sides.append(
            np.linspace(0, south, _ANCHOR_NODES, endpoint=south > last).clip(max=south - 1)
        )
    if south <= last:
        sides.append(np.linspace(south, last, _ANCHOR_NODES))
    return np.unique(np.rint(np.concatenate(sides)).astype("i4"))


def anchor_gammas(grid: Grid) -> Ints:
    """Places on the γ axis: both ends, and up to three between them."""
    last = grid.counts[0] - 1
    count = np.clip(round(last / _MERIDIANS_PER_ANCHOR) + 1, 3, _MOST_ANCHOR_MERIDIANS)
    return np.unique(np.rint(np.linspace(0, last, count)).astype("i4"))


def lattice_steps(grid: Grid) -> int:
    """Along each axis of the cube. An even number puts a point at its centre."""
    return max(steps for rows, steps in _LATTICE_STEPS.items() if grid.rows >= rows)


def lattice_shape(problem: Floats) -> tuple[int, int]:
    return (int(problem["lattice_steps"][0]) + 1) ** 5, len(LATITUDES_DEG) + 1


def pulls() -> Floats:
    """Each latitude's tan δ over its rise from the next one toward the equator; 0 there."""
    tan = np.tan(np.radians(LATITUDES_DEG[LATITUDES_DEG >= 0]))
    north = tan[1:] / np.diff(tan)
    return np.concatenate([north[::-1], [0], north])


def delta_bounds(grid: Grid, isotropic_energy: float) -> Floats:
    """Each δ of the grid as a positive sum of the lattice's two latitudes around it."""
    delta_deg = grid.axis("delta")
    cos, sin, tan = (of(np.radians(delta_deg)) for of in (np.cos, np.sin, np.tan))
    known = np.tan(np.radians(LATITUDES_DEG))
    below = (np.searchsorted(known, tan) - 1).clip(0, len(known) - 2)
    low, high = known[below], known[below + 1]
    made = np.zeros(len(tan), BOUND)
    made["below"], made["pole"] = below, np.sign(delta_deg) * (np.abs(delta_deg) == 90)
    made["lower"] = cos * (high - tan) / (high - low)
    made["upper"] = cos * (tan - low) / (high - low)
    made["square"] = cos**2 * (1 - _ENERGY_MARGIN)
    made["cross"] = 2 * cos * sin
    made["constant"] = sin**2 * isotropic_energy * (1 - _ENERGY_MARGIN)
    return made


def packed_limits(limits: Floats, misfit: Misfit) -> Floats:
    """[node, 2]: each limit, and what the bound of a point within it must reach.

    That is the least B²/A under L2, and the highest waveform misfit under the root norm.
    """
    waveform = limits / (1 - misfit.polarity_weight)
    if misfit.norm == "root":
        needs = np.minimum(waveform, 1e15) * (1 + _ROUGH_ROOT_SHARE) + _ROOT_MARGIN
    else:
        needs = np.maximum(1 - waveform - _MISFIT_MARGIN, 0)
    return np.column_stack([limits, needs]).astype("f4")
