"""Isotropic, CLVD and double-couple shares (Vavryčuk, 2001), axes, and elementary tensors."""

import numpy as np

from gpuinv.arrays import Floats
from gpuinv.source.planes import direction_angles
from gpuinv.source.tensors import eigenframe

# Six elementary tensors each, as Mrr … Mtp. With x north, y east and z down, ISOLA's are xy, xz,
# −yz, zz − xx, zz − yy and the identity; Kikuchi and Kanamori's xy, xx − yy, yz, xz, zz − xx and
# the identity.
_XX, _YY, _ZZ, _XY, _XZ, _YZ = np.eye(6)[[1, 2, 0, 5, 3, 4]] * [[1], [1], [1], [-1], [1], [-1]]
ELEMENTARY = {
    "isola": np.array([_XY, _XZ, -_YZ, _ZZ - _XX, _ZZ - _YY, _XX + _YY + _ZZ]),
    "kikuchi_kanamori": np.array([_XY, _XX - _YY, _YZ, _XZ, _ZZ - _XX, _XX + _YY + _ZZ]),
}


def coefficients(tensor: Floats) -> dict[str, list[float]]:
    """The multiples of each set of ELEMENTARY tensors that add up to `tensor`."""
    return {name: np.linalg.solve(basis.T, tensor).tolist() for name, basis in ELEMENTARY.items()}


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
