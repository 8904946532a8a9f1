"""What rock and water can be, for every format of velocity model."""

import numpy as np

from gpuinv.formats.text import Line

ELASTIC_Q = 1e5
FLUID_VS = 1e-3  # programs that know only solids are given water with a tiny vs
LEAST_VP_VS = 2 / np.sqrt(3)  # below this the bulk modulus is negative
WATER_DENSITY = 1.03


def usual_density(vp_km_s: float) -> float:
    """Of rock, in g/cm³, by the rule that fk uses."""
    return 0.77 + 0.32 * vp_km_s


def check_material(line: Line, vp: float, vs: float, density: float, qp: float, qs: float) -> None:
    """Refuses values in other units than km/s and g/cm³, or in another order. A fluid has vs 0."""
    if not ((vs == 0 or 0.01 < vs < 10) and 0.02 < vp < 15):
        raise line.error(f"vp is {vp:g} and vs {vs:g}", "Give speeds in km/s.")
    if vp <= LEAST_VP_VS * vs:
        remedy = "Check the order of the columns: fk has vs before vp, the others vp before vs."
        raise line.error(f"no solid has vp {vp:g} with vs {vs:g}", remedy)
    if not 0.3 < density < 15:
        raise line.error(f"the density is {density:g}", "Give it in g/cm³.")
    if min(qp, qs) <= 1:
        raise line.error(f"Q is {min(qp, qs):g}", "Give Q itself, above 1.")
