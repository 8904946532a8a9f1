"""Asking the review's desk as the page does, with no browser."""

from gpuinv.job.load import checked
from gpuinv.review.desk import Saving, Solving


def _asking(page, edits):
    named = {key: page[key] for key in ("event", "version", "newest", "fingerprint")}
    return named | {"tab": "", "edits": page["edits"] if edits is None else edits}


def solve(desk, page, edits=None, kind=None):
    return desk.solve(checked(Solving, _asking(page, edits) | {"kind": kind}, None))


def save(desk, page, edits=None, shown=None, status="reviewed"):
    said = {"status": status, "author": "Ann", "comment": ""}
    said["shown"] = (shown or page["view"])["source"]
    return desk.save(checked(Saving, _asking(page, edits) | said, None))


def switches(view, station, on):
    """Edits that switch all of a station's windows."""
    own = [w for w in view["windows"] if w["station"] == station and w["on"] != on]
    keys = "band", "station", "component"
    return {"windows": [{key: w[key] for key in keys} | {"on": on} for w in own]}
