"""The misfit that a job asks for, at one centroid, in float64. Every backend is held to it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.misfit import norms
from gpuinv.misfit.tables import DAMPING, Tables
from gpuinv.misfit.thinning import thin
from gpuinv.picks.likelihood import NO_PICKS, PickTerms
from gpuinv.source.kinds import SourceKind
from gpuinv.windows.types import Centroid, Polarity, Window

SIZES = 12  # as in the kernels
NODAL = 1e-5  # as in the kernels: an explosion's S is zero, whatever the sign of its rounding
KERNEL_NORMS = ("l2", "root")
_AT_ONCE = 1024
_GOLDEN = (np.sqrt(5) - 1) / 2


def polarity_vectors(polarities: Sequence[Polarity], kind: SourceKind) -> Floats:
    """[first motion, 6]. A source agrees with one if their coordinates' product is positive."""
    return np.reshape([polarity.vector(kind) for polarity in polarities], (-1, 6))


def share_contradicted(m: Floats, vectors: Floats) -> Floats:
    """Np/N of Silwal (2016), section 6, for coordinates [n, 6]. A ray on a node counts as wrong."""
    return (m @ vectors.T <= NODAL * np.linalg.norm(m, axis=1, keepdims=True)).mean(axis=1)


def _vertex(shares: norms.Shares, x: Floats, count: int) -> Floats:
    """The lowest point of the parabola through the squared misfits at the best three sizes."""
    y = np.array([shares(np.full(count, size)).sum(axis=1) for size in x])
    j, each = y[1:-1].argmin(axis=0) + 1, np.arange(count)
    slopes = np.diff(y**2, axis=0) / (np.diff(x)[:, None] + 1e-30)
    share = slopes[j - 1, each] / np.maximum(slopes[j, each] - slopes[j - 1, each], DAMPING)
    return np.clip((x[j - 1] + x[j] - share * (x[j + 1] - x[j - 1])) / 2, x[j - 1], x[j + 1])


def _lowest(shares: norms.Shares, guess: Floats, limits: tuple[float, float]) -> Floats:
    """The best sizes: a ladder of doublings about `guess`, then golden sections."""

    def at(doublings: Floats | float) -> Floats:
        return shares(np.clip(guess * 2.0**doublings, *limits)).sum(axis=1)

    guess, ladder = np.clip(guess, *limits), np.arange(-12, 4.0)
    # The limits flatten the ends of the ladder; the rung next to the slope must win there.
    best = ladder[np.argmin([at(k) + 1e-12 * abs(k) for k in ladder], axis=0)]
    with np.errstate(divide="ignore"):
        low, high = (np.clip(best + k, *np.log2(np.divide.outer(limits, guess))) for k in (-1, 1))
    inner = high - _GOLDEN * (high - low)
    value = at(inner)
    for _ in range(24):
        other = low + high - inner
        tried = at(other)
        inner, other = np.where(tried < value, [other, inner], [inner, other])
        value = np.minimum(value, tried)
        low, high = np.where(other < inner, other, low), np.where(other < inner, high, other)
    return np.clip(guess * 2.0**inner, *limits)


@dataclass(frozen=True, eq=False)
class Misfit:
    """(1 − ω) × the waveform misfit + ω × the share of first motions that are wrong.

    ω is `polarity_weight` (Silwal 2016, section 6). With `sizes`, the root and L1 norms seek the
    best size as the kernels do; without, to full precision. The cost of the `picks`, which have
    their weight, is added to the waveform misfit.
    """

    tables: Tables
    windows: Sequence[Window] = ()
    norm: str = "l2"
    normalise: str = "set"
    polarity_vectors: Floats = field(default_factory=lambda: np.zeros((0, 6)))
    polarity_weight: float = 0
    sizes: Floats | None = None
    centroid: Centroid = Centroid(0)  # noqa: RUF009 (a tuple cannot change)
    picks: PickTerms = NO_PICKS

    @property
    def is_plain(self) -> bool:
        """Whether it is L2 alone, which is continuous, and whose error from thinning is bounded."""
        return self.norm == "l2" and not self.polarity_weight and not self.tables.ties

    def for_search(self, tolerance: float, norm_nm: float) -> Self:
        """On fewer lags, and with an axis of sizes about the expected ‖M‖."""
        ends = norm_nm / self.tables.scale_nm * 2.0 ** (np.array([-1, 1]) * (SIZES - 1) / 4)
        least, most = np.clip(np.maximum(ends, 1e-9), *self.tables.limits)
        sizes = np.geomspace(least, most, SIZES)
        # Tied groups merge when they are thinned, and lose the lags that a shift of samples needs.
        # Without ties, there is nothing to thin at a tolerance of zero.
        kept = self.norm in ("l1", "zhao") if self.tables.ties else not tolerance
        return replace(
            self, tables=self.tables if kept else thin(self.tables, tolerance), sizes=sizes
        )

    def _total(self, waveform: Floats, m: Floats) -> Floats:
        if self.picks:
            waveform = waveform + self.picks.cost(m)
        if not self.polarity_weight:
            return waveform
        wrong = share_contradicted(m, self.polarity_vectors)
        return (1 - self.polarity_weight) * waveform + self.polarity_weight * wrong

    def shares(self, m: Floats) -> Floats:
        """Each window's part [n, window] of the waveform misfit of coordinates as they are."""
        given = self.tables, self.windows, self.normalise, m
        if self.norm == "zhao":
            return norms.zhao(*given)[0]
        return norms.SIZED[self.norm](*given)(np.ones(len(m)))

    def of(self, m: Floats) -> Floats:
        """The misfit of coordinates [n, 6] at the size that they have."""
        if self.norm == "l2":
            return self._total(self.tables.misfit(m), m)
        parts = np.split(m, range(_AT_ONCE, len(m), _AT_ONCE))
        return self._total(np.concatenate([self.shares(part).sum(axis=1) for part in parts]), m)

    def _best_fit(self, m: Floats) -> tuple[Floats, Floats]:
        given = self.tables, self.windows, self.normalise, m
        if self.norm == "zhao":
            parts, size = norms.zhao(*given)
            return parts.sum(axis=1), np.clip(size, *self.tables.limits)
        shares = norms.SIZED[self.norm](*given)
        if self.sizes is None or self.norm == "zhu":
            energy = np.maximum(((m @ self.tables.gram) * m).sum(axis=1), DAMPING)
            size = _lowest(shares, energy**-0.5, self.tables.limits)
        else:
            size = _vertex(shares, self.sizes, len(m))
        return shares(size).sum(axis=1), size

    def best_fit(self, m: Floats) -> tuple[Floats, Floats]:
        """Misfit and size [n] of unit coordinates [n, 6] at their best allowed size."""
        if self.norm == "l2":
            waveform, size = self.tables.best_fit(m)
        else:
            parts = np.split(m, range(_AT_ONCE, len(m), _AT_ONCE))
            waveform, size = np.concatenate([self._best_fit(part) for part in parts], axis=1)
        return self._total(waveform, m), size
