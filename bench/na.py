"""The neighbourhood algorithm's speed, and the paper's test over ten seeds: python -m bench.na

Times are this process's CPU time on one thread. Both ways of scoring start from the same windows,
cut at depth nodes, so neither pays for rays or filters.
"""

import logging
import tempfile
import time
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.fft import next_fast_len
from threadpoolctl import threadpool_limits

import gpuinv
from gpuinv.arrays import Floats
from gpuinv.interpolation import stencil
from gpuinv.methods.neighbourhood.batch_misfit import BatchMisfit, rise_spectrum
from gpuinv.methods.neighbourhood.method import NA
from gpuinv.misfit.correlation import lags_of
from gpuinv.results.solution import source_values
from gpuinv.source.lune import unit_tensor
from gpuinv.source.tensors import kagan_angle_deg, to_coordinates
from gpuinv.windows.types import Window
from tests.teleseismic import TENSOR, write_iran

MODELS, SEEDS, RISES_S = 10_000, 10, (0.3, 3)
TRUE_DEPTH_KM, TRUE_RISE_S, LIMITS = 17, 1.5, (1, 0.2, 15)
PAPER = {"neighbourhood.n_s": 16, "neighbourhood.n_r": 8, "neighbourhood.iterations": 40}


class OneByOne:
    """The default misfit without signal-to-noise weights, a model and a seismogram at a time.

    All that does not depend on the model is worked out beforehand.
    """

    def __init__(self, depths_km: Floats, windows: Sequence[Sequence[Window]]) -> None:
        self.depths_km, self.windows = depths_km, windows[0]
        self.data = [np.array([w.data for w in own]) for own in zip(*windows, strict=True)]
        self.greens = [np.array([w.greens for w in own]) for own in zip(*windows, strict=True)]
        self.stations: dict[tuple[str, str], list[int]] = defaultdict(list)
        self.sets = {}
        for k, w in enumerate(self.windows):
            self.stations[w.set_name, w.station].append(k)
            size = len(w.data) + int((2 * w.max_shift_s + 5 * RISES_S[1]) / w.dt)
            f = np.fft.rfftfreq(2 * next_fast_len(size // 2 + 1, real=True), w.dt)
            self.sets[w.set_name] = w.set_weight, f, np.exp(-2j * np.pi * np.outer(lags_of(w), f))

    def __call__(self, depth_km: float, rise_s: float, tensor: Floats) -> float:
        index, mix = (x[:, 0] for x in stencil(self.depths_km, np.array([depth_km]), 4))
        nodes = slice(index[0], index[-1] + 1)
        pulses = {name: rise_spectrum(np.array(rise_s), own[1]) for name, own in self.sets.items()}
        sums = {name: np.zeros(2) for name in self.sets}
        for (name, _), members in self.stations.items():
            _, f, delays = self.sets[name]
            size, data, synthetics = 2 * len(f) - 2, np.zeros((len(members), 2 * len(f) - 2)), []
            for k, row in zip(members, data, strict=True):
                row[: self.data[k].shape[1]] = mix @ self.data[k][nodes]
                spectrum = np.fft.rfft(mix @ (tensor @ self.greens[k][nodes]), size) * pulses[name]
                lag = (delays @ (np.fft.rfft(row).conj() * spectrum)).real.argmax()
                synthetics.append(np.fft.irfft(spectrum * delays[lag]))
            data /= np.abs(data).max()
            residual = data - np.array(synthetics) / np.abs(synthetics).max()
            sums[name] += np.vdot(residual, residual), np.vdot(data, data)
        total = sum(self.sets[name][0] * left / whole for name, (left, whole) in sums.items())
        return total / sum(own[0] for own in self.sets.values())


def speed(path: Path) -> None:
    job = gpuinv.load_job(path, {"neighbourhood.snr_weights": False})
    prepared = NA.prepare(job, 1)
    nodes = np.array([centroid.depth_km for centroid in prepared.windows])
    windows, rng = list(prepared.windows.values()), np.random.default_rng(0)
    depths, rises = rng.uniform(nodes[0], nodes[-1], MODELS), rng.uniform(*RISES_S, MODELS)
    tensors = unit_tensor(0, 0, *rng.uniform((0, 0, -180), (360, 90, 180), (MODELS, 3)).T)

    began = time.process_time()
    batch = BatchMisfit(nodes, windows, job.neighbourhood, RISES_S[1])
    fast = batch(depths, rises, to_coordinates(tensors))
    between = time.process_time()
    single = OneByOne(nodes, windows)
    slow = np.array([single(*model) for model in zip(depths, rises, tensors, strict=True)])
    batch_s, single_s = between - began, time.process_time() - between

    stations, errors = len({w.station for w in windows[0]}), np.abs(fast / slow - 1)
    print(
        f"{MODELS:,} models, {stations} stations, {len(windows[0])} windows: "
        f"batch {batch_s:.2f} s of CPU, one by one {single_s:.2f} s\n"
        f"relative difference of misfits: median {np.median(errors):.1e}, most {errors.max():.1e}\n"
        f"ratio {single_s / batch_s:.1f} (target ≥ 10)",
        flush=True,
    )
    if fast.argmin() != slow.argmin():
        raise SystemExit("The best models differ.")


def recovery(path: Path, name: str, changes: dict[str, int]) -> None:
    errors = []
    for seed in range(SEEDS):
        job = gpuinv.load_job(path, changes | {"search.seed": seed})
        solution = gpuinv.na(job, path.with_name("out"), backend="cpu", threads=1, overwrite=True)
        depth, rise = solution.depth_km - TRUE_DEPTH_KM, solution.details["rise_s"] - TRUE_RISE_S
        errors.append(np.abs([depth, rise, kagan_angle_deg(TENSOR, source_values(solution))]))
    form = "{:.2f} km, {:.2f} s, {:.1f}°"
    recovered = (np.array(errors) <= LIMITS).all(axis=1).sum()
    print(
        f"{name}, {solution.scan.points:,} models: {recovered}"
        f" of {SEEDS} seeds within 1 km, 0.2 s and 15°\n"
        f"  median errors {form.format(*np.median(errors, axis=0))}; "
        f"largest {form.format(*np.max(errors, axis=0))}",
        flush=True,
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        job_file = write_iran(Path(scratch))
        speed(job_file)
        recovery(job_file, "default settings", {})
        recovery(job_file, "the paper's budget", PAPER)
