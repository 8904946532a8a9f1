"""Whether the picks speak against a source."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from gpuinv.arrays import Floats, Ints
from gpuinv.diagnostics import CodedWarning, warning
from gpuinv.job.picks import CONFIDENT, Pick
from gpuinv.picks.likelihood import NODAL_WIDTH, own_vectors, vectors_at
from gpuinv.picks.placed import Place, PlacedPicks
from gpuinv.source.kinds import SourceKind

# A right source contradicts up to this share of sound picks, as rays bend and sensors are reversed.
# More speak against it if chance gives so many less often than the second number.
_USUALLY_WRONG, _BY_CHANCE = 0.15, 0.003


def sound_signs(picks: Sequence[Pick], radiations: Floats) -> tuple[Ints, Ints]:
    """From `radiations` [..., pick]: how many confident picks away from the nodes are
    contradicted, and how many there are."""
    signs = np.array([(pick.sign or 0) * (pick.probability >= CONFIDENT) for pick in picks])
    agreements = signs * radiations
    return (agreements < -NODAL_WIDTH / 2).sum(-1), (np.abs(agreements) > NODAL_WIDTH / 2).sum(-1)


def contradiction(wrong: int | Ints, count: int | Ints) -> list[CodedWarning]:
    """A warning if so many of `count` sound first motions are too many to be `wrong`."""
    if not wrong or special.bdtrc(int(wrong) - 1, int(count), _USUALLY_WRONG) > _BY_CHANCE:
        return []
    text = (
        f"{wrong} of {count} sound first motions contradict the source that the waveforms give. "
        "Either may mislead: check the figure of onsets, the depth and the sensors' signs"
    )
    return [warning("first-motions-disagree", text)]


def radiations_of(placed: PlacedPicks, kind: SourceKind, centroid: Place, m: Floats) -> Floats:
    return own_vectors(placed.picks, vectors_at(placed, kind, centroid)) @ m / np.linalg.norm(m)


def pick_warnings(
    placed: PlacedPicks | None, kind: SourceKind, centroid: Place, m: Floats
) -> list[CodedWarning]:
    """If the picks contradict the source with the coordinates `m`."""
    if not placed:
        return []
    return contradiction(*sound_signs(placed.picks, radiations_of(placed, kind, centroid, m)))
