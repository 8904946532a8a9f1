"""Registers, occupancy and waves of the default grid, from the compiled kernels and the planner.

These are counts. Nothing is run on a GPU.
"""

import tempfile
from itertools import product
from pathlib import Path

from bench.case import job_file
from gpuinv.backends import bounds, native
from gpuinv.backends.cuda.engine import launched_meridians, work_of
from gpuinv.backends.cuda.planning import plan
from gpuinv.job.load import load_job
from gpuinv.misfit.function import Misfit
from gpuinv.misfit.tables import make_tables
from gpuinv.windows.prepare import prepare
from tests.cuda.compilers import ARCHITECTURES, variant_registers
from tests.cuda.gpus import GPUS

KERNELS = "sweep_meridians", "fill_lattice", "sweep_open"


def main() -> None:
    variants = product((3, 5), (False, True), ARCHITECTURES)
    compiled = {variant: variant_registers(*variant) for variant in variants}
    print(f"{len(compiled)} variants and architectures compile with no spill and no warning")
    with tempfile.TemporaryDirectory() as scratch:
        job = load_job(job_file(Path(scratch)))
        (windows,) = prepare(job).windows.values()
    tables, grid = make_tables(windows), job.search.make_grid()
    misfit = Misfit(tables).for_search(job.search.lag_tolerance, tables.scale_nm)
    problem, arrays = native.pack(misfit, grid, None)
    print(f"{grid.rows:,} orientations, {grid.counts[0]} meridians, {len(arrays['lags']):,} lags")
    print("| GPU | Whole: registers, occupancy, waves | Lattice | Open nodes | Launches |")
    print("|---|---|---|---|---|")
    for gpu, (architecture, limits) in GPUS.items():
        registers = compiled[3, False, architecture]
        cells, counts = [], []
        for name in KERNELS:
            planned = plan(limits, work_of(name, registers[name], arrays, grid.counts[1]))
            if name == "fill_lattice":
                launches = planned.launches(bounds.lattice_shape(problem)[0], 1)
            else:
                launches = planned.launches(grid.rows, launched_meridians(name, grid))
            waves = sum(blocks for _, blocks in launches) / planned.wave_blocks
            resident = planned.wave_blocks * planned.threads / limits.multiprocessors
            occupancy = 100 * resident / limits.resident_threads
            cells.append(f"{registers[name]}, {occupancy:.0f} %, {waves:.1f}")
            counts.append(str(len(launches)))
        print(f"| {gpu} (sm_{architecture}) | {' | '.join(cells)} | {', '.join(counts)} |")


if __name__ == "__main__":
    main()
