"""One step of iterative deconvolution: the sources on a grid that best explain what is left.

At each trial place and time the deviatoric tensor is Q⁻¹b, and explains b·Q⁻¹b of the weighted
residual (Kikuchi and Kanamori's method, as ISOLA has it). b comes for all times at once from the
cross-spectra. No window is shifted, so the two longest bands are used, in which a model errs least.
"""

import numpy as np
from scipy import fft

from gpuinv.arrays import Floats
from gpuinv.methods.subevents.bank import Bank, SetBank
from gpuinv.methods.subevents.records import Waves
from gpuinv.methods.subevents.space import Space, Ways
from gpuinv.windows.types import Centroid

_BANDS = 2
_SPACING_KM_S = 1.25  # epicentres are a quarter of the shorter band's middle wavelength apart
_MOST_DEPTHS = 6  # those between are tried when a source is located
_TIMES_PER_PERIOD = 6
_DAMPING = 0.03  # of a tensor's mean energy: terms that radiate less cannot grow to fit the noise
# Trial sources nearer to each other than this are one, and the opposite slip lies farther off. A
# move counts for a third of its travel time, since a change of time can make up for most of it.
_APART_PERIODS, _APART_S_KM = 0.4, 0.11


def _sums(
    own: SetBank, ways: Ways, residual: Floats, weights: Floats, stride: int
) -> tuple[Floats, Floats]:
    """The cross-spectra [epicentre, depth, 5, f] whose transform is b, and Q [..., 5, 5]."""
    traces, spectra = own.traces, own.spectra[:, ::stride]
    n, count = residual.shape[1], len(ways.turn)
    grams = 2 / n * (spectra.view("f4") @ spectra.view("f4").swapaxes(-1, -2))
    left = fft.rfft(residual * traces.shape * weights[:, None]) * traces.delaying(traces.starts_s)
    strengths = weights * traces.shape.max(axis=1) ** 2
    of_row = np.abs(own.harmonics).sum(axis=(0, 2)).argmax(axis=0)  # the component of each row
    cross = np.zeros((count, spectra.shape[1], 5, spectra.shape[-1]), "c8")
    gram = np.zeros((count, spectra.shape[1], 5, 5))
    for k, ladder in own.ladders.items():
        at = traces.sensors == k
        zrt, strength = np.zeros((3, left.shape[1]), "c8"), np.zeros(3)
        zrt[traces.components[at]], strength[traces.components[at]] = left[at], strengths[at]
        rungs, later_s = ladder.nearest(ways.distance_km[:, k])
        cos, sin = (f(ways.turn[:, k, None]).astype("f4") for f in (np.cos, np.sin))
        z, r, t = zrt[:, None] * traces.delaying(-later_s)
        turned = np.stack([z, cos * r + sin * t, cos * t - sin * r], axis=1).conj()
        mixing = own.mixing(ways.azimuth[:, k]).sum(axis=1)[:, None, :5]
        products = np.ascontiguousarray(spectra[rungs] * turned[:, None, of_row])
        cross += (mixing @ products.view("f4")).view("c8")
        # The turn shares out the horizontals' weights, as it does the records.
        z_share, r_share, t_share = strength
        turned_shares = cos**2 * [r_share, t_share] + sin**2 * [t_share, r_share]
        shares = np.column_stack([np.full(count, z_share), turned_shares])[:, of_row]
        scaled = mixing * np.sqrt(shares).astype("f4")[:, None, None]
        gram += scaled @ (grams[rungs] * (of_row[:, None] == of_row)) @ scaled.swapaxes(-1, -2)
    return cross, gram


def likeliest(
    bank: Bank, space: Space, residuals: Waves, weights: Floats, count: int
) -> list[tuple[Centroid, Floats]]:
    """So many that are well apart, the best first: each with its coordinates.

    `weights` are by shift group.
    """
    sets, stride = bank.sets[:_BANDS], -(-len(bank.depths_km) // _MOST_DEPTHS)
    period_s = sets[-1].traces.period_s
    epicentres = space.epicentres(_SPACING_KM_S * period_s)
    times_s = np.arange(space.times_s[0], space.times_s[1] + 1e-6, period_s / _TIMES_PER_PERIOD)
    ways, b, gram = bank.ways(epicentres), np.zeros(1, "f4"), np.zeros(1)
    for own, residual, weight in zip(sets, residuals, bank.records.of_sets(weights), strict=False):
        cross, own_gram = _sums(own, ways, residual, weight, stride)
        delays = 2 / residual.shape[1] * own.traces.delaying(times_s).conj()
        b = b + cross.view("f4") @ delays.astype("c8").view("f4").T
        gram = gram + own_gram
    ridge = _DAMPING * np.trace(gram, axis1=-2, axis2=-1)[..., None, None] / 5 + 1e-30
    m = np.linalg.inv(gram + ridge * np.eye(5)).astype("f4") @ b
    explained, found = (m * b).sum(axis=2), []
    for _ in range(count):
        place, depth, time = np.unravel_index(explained.argmax(), explained.shape)
        if not explained[place, depth, time] > 0:
            break
        depth_km = bank.depths_km[stride * depth]
        north_km, east_km = epicentres[place].tolist()
        centroid = Centroid(depth_km, north_km, east_km, float(times_s[time]))
        found.append((centroid, np.append(m[place, depth, :, time], 0)))
        travel_s = np.hypot(*(epicentres - epicentres[place]).T) * _APART_S_KM
        apart_s = np.hypot(travel_s[:, None, None], times_s - times_s[time])
        explained = np.where(apart_s < _APART_PERIODS * period_s, 0, explained)
    return found
