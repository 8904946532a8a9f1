"""What the page can ask for: an event, its solution under edits, and a save."""

import getpass
import logging
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from gpuinv.catalog import records
from gpuinv.catalog.versions.history import VERSIONS, Status, version_folder
from gpuinv.catalog.versions.saving import StaleError, save_review
from gpuinv.errors import GpuinvError, InputError
from gpuinv.figures.report import report
from gpuinv.files import FIGURES, REPORT, RESULT
from gpuinv.job.base import Count, Number, Section
from gpuinv.record import Json
from gpuinv.results.reading import Result
from gpuinv.results.solution import Solution, source_values
from gpuinv.review import view
from gpuinv.review.editor import Editor
from gpuinv.review.edits import Edits, in_words
from gpuinv.review.opened import Opened, ViewOnly, map_of, open_event
from gpuinv.review.queue import Queue
from gpuinv.review.worker import Worker
from gpuinv.source.tensors import magnitude, tensor_angle_deg

log = logging.getLogger("gpuinv")
_EDITORS_KEPT = 2  # each holds an event's recordings and synthetics
# Two solutions are the same to a person within these. The quick solver and the scan usually agree
# ten times better, but may settle on neighbouring depths that fit alike.
_SAME_DEG, _SAME_MW = 3, 0.03
_LOG_LINES = 60


class Asking(Section):
    """What a tab has open: a `version`, or 0, and the state of the event when it opened it."""

    tab: str
    event: str
    version: Count
    newest: Count
    fingerprint: str
    edits: Edits


class Solving(Asking):
    """With the `kind` of source that is shown, the source alone is wanted, and at once."""

    kind: Literal["dc", "deviatoric", "full"] | None = None


class Saving(Asking):
    status: Status
    author: str = Field(min_length=1, max_length=100)
    comment: str = Field(max_length=10_000)
    shown: tuple[Number, ...] = Field(min_length=3, max_length=6)


class Surprise(GpuinvError):
    """The whole scan does not find the source that was shown. `view` is that of its own."""

    def __init__(self, words: str, scanned: Json) -> None:
        super().__init__(words)
        self.view = scanned


def _difference(source: Sequence[float], s: Solution) -> str | None:
    """In words, if a person would see one."""
    angle = float(tensor_angle_deg(np.array(source), source_values(s)))
    size = abs(float(magnitude(source)) - (s.mw or 0))
    return f"{angle:.0f}° and {size:.2f} in Mw" if angle > _SAME_DEG or size > _SAME_MW else None


def _draw_figures(folder: Path) -> None:
    """In a process of its own, so that the next event's clicks do not wait for it."""
    command = sys.executable, "-P", "-m", "gpuinv", "plot", str(folder), "--report"
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        log.warning("%s has no figures: %s", folder / REPORT, done.stderr.strip()[-300:])


def user_name() -> str:
    with suppress(KeyError, OSError):
        return getpass.getuser()
    return ""


class Desk:
    """`solve` and `save` belong on the `worker`, unless `needs_solving` says otherwise."""

    def __init__(self, folder: Path, threads: int | None = None) -> None:
        self.queue, self.worker, self._threads = Queue(folder.resolve()), Worker(), threads
        self._editors: dict[tuple[Path, str], Editor] = {}
        self._drawing = ThreadPoolExecutor(1)

    def _inside(self, path: Path) -> Path:
        if not path.resolve().is_relative_to(self.queue.folder):
            problem = "this is a link that leads out of the folder under review"
            raise InputError(problem, "Review the folder that it leads to.", path)
        return path

    def _open(self, name: str, number: int | None) -> Opened:
        folder = self.queue.event_folder(name)
        for path in (folder / RESULT, folder / VERSIONS, *folder.glob(f"{VERSIONS}/[0-9]*/*")):
            self._inside(path)
        return open_event(folder, number)

    def event(self, name: str, number: int | None) -> Json:
        opened, row = self._open(name, number), self.queue.row(name)
        answer = {"event": name, "cause": row.get("cause"), "user": user_name()}
        if (opened.folder / RESULT).exists() and (opened.version or row["status"] == "ok"):
            return answer | opened.page()
        path = self._inside(opened.history.folder / records.LOG)
        lines = path.read_text("utf-8", "replace").splitlines() if path.exists() else []
        return answer | {"log": "\n".join(lines[-_LOG_LINES:])}

    def map(self, name: str, number: int | None) -> Json:
        return map_of(self._open(name, number).automatic.solution)

    def report(self, name: str, number: int | None) -> bytes:
        path = self._inside(self._open(name, number).folder / REPORT)
        if not path.exists():
            raise InputError("there is no report", "Write it with `gpuinv plot --report`.", path)
        return path.read_bytes()

    def _reopen(self, asking: Asking) -> Opened:
        opened = self._open(asking.event, asking.version)
        if not asking.version and opened.fingerprint != asking.fingerprint:
            raise StaleError("The event has been inverted again since it was opened.")
        return opened

    def _editor(self, opened: Opened) -> Editor:
        key = opened.history.folder, opened.root.fingerprint if opened.root else opened.fingerprint
        if not (editor := self._editors.pop(key, None)):
            while len(self._editors) >= _EDITORS_KEPT:
                del self._editors[next(iter(self._editors))]
            first = opened.automatic.solution
            editor = Editor(opened.job(), first, self._threads)
        self._editors[key] = editor
        return editor

    def _stored_whole(self, opened: Opened, result: Result, edits: Edits) -> Json:
        """A stored solution, with the windows that it left out. Their synthetics are made now."""
        editor, s = self._editor(opened), result.solution
        traces = [one for one in view.stored_traces(result) if one.fit.entry]
        traces += editor.left_out(edits, s)
        samples, first = view.stored_samples(result), opened.automatic.solution
        whole = view.view_of(s, first, traces, samples, editor.sensors)
        if apart := _difference(source_values(editor.again).tolist(), first):
            text = f"Solved again from today's files, the automatic source differs by {apart}"
            whole["checks"].insert(0, {"text": text, "tone": "caution", "station": None})
        return whole | {"onsets": editor.onsets}

    def solve(self, asking: Solving) -> Json:
        opened, edits = self._reopen(asking), asking.edits
        if edits == opened.edits and not asking.kind:
            try:
                return self._stored_whole(opened, opened.result, edits)
            except InputError as error:
                words = "Its job cannot be run again. It can still be accepted or rejected."
                return {
                    "view_only": str(error) if isinstance(error, ViewOnly) else f"{words} {error}"
                }
        if edits == Edits():
            return self._stored_whole(opened, opened.automatic, edits)
        editor = self._editor(opened)
        solved = editor.solve(edits, asking.kind)
        traces = list(view.solved_traces(solved))
        if not asking.kind:
            traces += editor.left_out(edits, solved.solution)
        first, samples = opened.automatic.solution, view.solved_samples(solved)
        shown = view.view_of(solved.solution, first, traces, samples, editor.sensors)
        shown["changes"] = in_words(edits, first)
        return shown if asking.kind else shown | {"onsets": editor.onsets}

    def needs_solving(self, asking: Saving) -> bool:
        return asking.edits not in (Edits(), self._reopen(asking).edits)

    def _fill(self, opened: Opened, asking: Saving, folder: Path) -> None:
        solution = self._editor(opened).write(asking.edits, folder)
        if apart := _difference(asking.shown, solution):
            words = f"The whole scan finds another source, {apart} away, which is shown now."
            scanned = self._stored_whole(opened, Result(folder), asking.edits)
            raise Surprise(f"{words} Nothing is saved yet.", scanned)
        report(folder, figures=False)

    def save(self, asking: Saving) -> Json:
        opened, edits = self._reopen(asking), asking.edits
        is_new = self.needs_solving(asking)
        base = opened.root if edits == Edits() else opened.version
        history = save_review(
            opened.history.folder,
            seen=(asking.newest, asking.fingerprint),
            based_on=base.number if base else None,
            status=asking.status,
            author=asking.author,
            comment=asking.comment,
            changes=in_words(edits, opened.automatic.solution),
            choices=edits.model_dump(mode="json", exclude_defaults=True),
            fill=partial(self._fill, opened, asking) if is_new else None,
        )
        self.queue.saved(asking.event)
        if is_new and (history.folder / FIGURES).exists():
            self._drawing.submit(_draw_figures, version_folder(history.folder, history.newest))
        assert history.preferred
        return {"version": history.newest, "preferred": history.preferred.number}

    def close(self) -> None:
        self.worker.close()
        self.queue.close()
        self._drawing.shutdown(cancel_futures=True)
