"""Textbook formulas that share no code with gpuinv. Tensors are Mrr Mtt Mpp Mrt Mrp Mtp."""

import numpy as np

from tests.sampling import of_share


def from_north_east_down(xx=0, yy=0, zz=0, xy=0, xz=0, yz=0):
    return [zz, xx, yy, xz, -yz, -xy]


ISOLA = np.array(
    [
        from_north_east_down(xy=1),
        from_north_east_down(xz=1),
        from_north_east_down(yz=-1),
        from_north_east_down(zz=1, xx=-1),
        from_north_east_down(zz=1, yy=-1),
        from_north_east_down(xx=1, yy=1, zz=1),
    ]
)
KIKUCHI_KANAMORI = np.array(
    [
        from_north_east_down(xy=1),
        from_north_east_down(xx=1, yy=-1),
        from_north_east_down(yz=1),
        from_north_east_down(xz=1),
        from_north_east_down(zz=1, xx=-1),
        from_north_east_down(xx=1, yy=1, zz=1),
    ]
)


def size_and_type(tensor):
    """Mw, the lune point and the percentages, under the names of their intervals."""
    rr, tt, pp, rt, rp, tp = tensor
    values = np.linalg.eigvalsh([[rr, rt, rp], [rt, tt, tp], [rp, tp, pp]])
    low, middle, high = values
    norm = np.linalg.norm(values)
    iso = 100 * values.mean() / max(abs(values))
    least, _, most = sorted(values - values.mean(), key=abs)
    clvd = -2 * least / abs(most) * (100 - abs(iso))
    return {
        "mw": (np.log10(norm / 2**0.5) - 9.1) / 1.5,
        "gamma_deg": np.degrees(np.arctan((2 * middle - high - low) / (3**0.5 * (high - low)))),
        "delta_deg": np.degrees(np.arcsin(values.sum() / (3**0.5 * norm))),
        "iso_percent": iso,
        "clvd_percent": clvd,
        "dc_percent": 100 - abs(iso) - abs(clvd),
    }


def kagan_angles_deg(matrix, others):
    """By SciPy's rotations, which are slow unless they are made all at once."""
    from scipy.spatial.transform import Rotation

    frames = np.linalg.eigh([matrix, *others])[1]
    axes = Rotation.from_matrix(frames * np.linalg.det(frames)[:, None, None])
    turns = axes[0].inv() * axes[1:]
    return np.degrees(np.min([(turns * x).magnitude() for x in Rotation.create_group("D2")], 0))


def angles_from(best, tensors):
    """For each tensor, ObsPy's fault plane nearest to `best`'s first, and its angles to `best`."""
    from obspy.imaging.beachball import MomentTensor, aux_plane, mt2plane

    a, others = MomentTensor(*best.tensor_nm.values(), 0).mt, [MomentTensor(*x, 0) for x in tensors]
    found = []
    for other, kagan in zip(others, kagan_angles_deg(a, [x.mt for x in others]), strict=True):
        first, b = mt2plane(other), other.mt
        planes = np.array(
            [(first.strike, first.dip, first.rake), aux_plane(first.strike, first.dip, first.rake)]
        )
        turns = (planes - best.planes[0] + 180) % 360 - 180
        plane = best.planes[0] + min(turns, key=np.linalg.norm)
        between = np.arccos(min(np.sum(a * b) / np.linalg.norm(a) / np.linalg.norm(b), 1))
        angles = dict(zip(("strike_deg", "dip_deg", "rake_deg"), plane, strict=True))
        found.append(angles | {"kagan_deg": kagan, "tensor_angle_deg": np.degrees(between)})
    return found


def described(best, tensors):
    """Each tensor's size, type and angles, under the names of their intervals."""
    each = zip(tensors, angles_from(best, tensors), strict=True)
    return [size_and_type(tensor) | angles for tensor, angles in each]


def assert_holds_its_share(interval, values, chances, name, counts, level=0.9, slack=0):
    """Each end has the right probability below it, among `values` with those `chances`.

    `counts` are those of the samples behind the interval, and of `values` if they are drawn too.
    """
    values, chances = np.asarray(values), np.asarray(chances) / np.sum(chances)
    ends = zip(interval, [(1 - level) / 2, (1 + level) / 2], strict=True)
    if name in ("kagan_deg", "tensor_angle_deg"):
        assert interval[0] == 0
        ends = [(interval[1], level)]
    rounding = 1e-3 * (interval[1] - interval[0])
    for end, share in ends:
        below, up_to = (chances[values <= end + x].sum() for x in (-rounding, rounding))
        tolerance = of_share(share, *counts) + slack
        assert below - tolerance <= share <= up_to + tolerance, name
