"""Isotropic, CLVD and double-couple shares (Vavryčuk, 2001), and the principal axes."""

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.source.planes import direction_angles
from gpuinv.source.tensors import eigenframe


def percentages(tensor: Floats) -> dict[str, float]:
    """Signed `iso` and `clvd` and unsigned `dc`, whose sizes sum to 100."""
    values = eigenframe(tensor)[0]
    iso = 100 * values.mean() / np.abs(values).max()
    least, _, most = sorted(values - values.mean(), key=abs)
    clvd = -2 * least / abs(most) * (100 - abs(iso)) if most else 0.0
    return {"iso": float(iso), "clvd": float(clvd), "dc": float(100 - abs(iso) - abs(clvd))}


def principal_axes(tensor: Floats) -> dict[str, dict[str, float]]:
    """The axes `t`, `b` and `p`: eigenvalue, and azimuth and plunge of the downward end."""
    values, vectors = eigenframe(tensor)
    azimuths, tilts = direction_angles(vectors.T * np.where(vectors[0] > 0, -1, 1)[:, None])
    return {
        name: {"value_nm": float(value), "azimuth_deg": float(az), "plunge_deg": float(tilt - 90)}
        for name, value, az, tilt in zip("tbp", values, azimuths, tilts, strict=True)
    }
