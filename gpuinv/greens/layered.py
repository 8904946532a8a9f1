"""Green's functions of a layered model, from PyGRT's `grt` program, cached by content."""

import hashlib
import io
import os
import subprocess
import tempfile
import zipfile
from collections.abc import Sequence
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.errors import GpuinvError
from gpuinv.files import write_atomically
from gpuinv.formats.models import LayeredModel
from gpuinv.formats.sac import read_sac
from gpuinv.greens.base import FUNDAMENTALS, TO_SI, Fundamentals

_CACHE_VERSION = 1
_LEAD_SAMPLES, _UPSAMPLING, _DAMPING = 20, 2, 0.8 * np.pi
_SIGNS = np.array([-1 if name in ("TDS", "ZSS", "RSS") else 1 for name in FUNDAMENTALS])


def _program() -> Path:
    spec = find_spec("pygrt")
    if not spec or not spec.origin:
        raise GpuinvError("A layered model needs PyGRT. Install pygrt-kit, or use greens.library.")
    return Path(spec.origin).parent / "C_extension" / "bin" / "grt"


def _cache_folder() -> Path:
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gpuinv"
    return Path(os.environ.get("GPUINV_CACHE") or usual)


def _load(path: Path) -> tuple[Floats, Floats] | None:
    try:
        with np.load(io.BytesIO(path.read_bytes())) as entry:
            return entry["traces"], entry["arrivals"]
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None


class Layered:
    """Traces are good up to `highest_hz`, and until `latest_s` after the origin."""

    def __init__(
        self, model: LayeredModel, highest_hz: float, latest_s: float, threads: int | None
    ) -> None:
        self._program, self._threads = _program(), threads
        # Sampling goes in steps, so that like jobs share the cache.
        self._dt = float(f"{2 ** (np.floor(4 * np.log2(0.17 / highest_hz)) / 4):.3g}")
        self._n = 64 * int((1.3 * latest_s / self._dt + _LEAD_SAMPLES) / 64 + 1)
        # The spacing of wavenumbers depends on this alone, not on what else is computed with it.
        self._period_km = 1.5 * model.vp_km_s.max() * self._n * self._dt
        thickness = np.diff(model.top_km, append=model.top_km[-1] + 1)
        columns = thickness, model.vp_km_s, model.vs_km_s, model.density_g_cm3, model.qp, model.qs
        rows = np.column_stack(columns)
        self._model = "".join(" ".join(f"{x:.8g}" for x in row) + "\n" for row in rows)

    def depths_km(self) -> None:
        return None

    def _compute(self, depth_km: float, entries: dict[float, Path]) -> None:
        distances = sorted(entries)
        with tempfile.TemporaryDirectory() as scratch:
            (Path(scratch) / "model").write_text(self._model)
            # grt's defaults drop the longest periods (+a) and ring at Nyquist (+f).
            command = [
                *(str(self._program), "greenfn", "-Mmodel", "-Oout", "-Ges", "-s"),
                *(f"-D{depth_km:.8g}/0", f"-N{self._n}/{self._dt}+a+f"),
                f"-E{-_LEAD_SAMPLES * self._dt:.8g}",
                f"-L{self._period_km / distances[-1]:.15g}",
                "-R" + ",".join(f"{distance:.8g}" for distance in distances),
                *([f"-P{self._threads}"] if self._threads else []),
            ]
            done = subprocess.run(command, cwd=scratch, capture_output=True, text=True)
            folders = {float(p.name.split("_")[-1]): p for p in Path(scratch).glob("out/model_*")}
            if done.returncode or len(folders) != len(distances):
                raise GpuinvError(f"PyGRT failed: {(done.stdout + done.stderr).strip()[-500:]}")
            for distance, key in zip(distances, sorted(folders), strict=True):
                files = [read_sac(folders[key] / f"{n[1:]}{n[0]}.sac") for n in FUNDAMENTALS]
                traces = np.array([file.data for file in files])
                if not np.isfinite(traces).all():
                    raise GpuinvError(f"PyGRT gave NaN at depth {depth_km:g} km. Try one nearby.")
                content = io.BytesIO()
                arrivals = [files[0].t0, files[0].t1]
                np.savez(content, format_version=_CACHE_VERSION, traces=traces, arrivals=arrivals)
                write_atomically(entries[distance], content.getvalue())

    def _finish(self, path: Path, distance_km: float) -> Fundamentals:
        """Taper the spectrum, upsample, and only then undo grt's damping."""
        if not (entry := _load(path)):
            raise GpuinvError(f"{path}: the cache lost this entry. Run again.")
        n, dt, start = self._n, self._dt / _UPSAMPLING, -_LEAD_SAMPLES * self._dt
        spectrum = np.fft.rfft(entry[0].astype(float))
        spectrum *= (
            np.cos(np.clip((np.linspace(0, 1, n // 2 + 1) - 0.6) / 0.4, 0, 1) * np.pi / 2) ** 2
        )
        traces = np.fft.irfft(spectrum, n * _UPSAMPLING) * _UPSAMPLING * TO_SI * _SIGNS[:, None]
        traces *= np.exp(_DAMPING * (start + dt * np.arange(traces.shape[1])) / (n * self._dt))
        arrivals = dict(zip("PS", entry[1].tolist(), strict=True))
        return Fundamentals(traces, start, dt, 1, distance_km, arrivals)

    def get(self, depth_km: float, distances_km: Sequence[float]) -> list[Fundamentals]:
        distances = [max(round(float(distance), 2), 0.01) for distance in distances_km]
        key = _CACHE_VERSION, version("pygrt-kit"), self._model, float(depth_km), self._n, self._dt
        folder = _cache_folder() / hashlib.sha256(repr(key).encode()).hexdigest()[:32]
        paths = {distance: folder / f"{distance}.npz" for distance in distances}
        if missing := {distance: path for distance, path in paths.items() if not _load(path)}:
            self._compute(depth_km, missing)
        return [self._finish(paths[distance], distance) for distance in distances]
