"""Versions of an event: which is preferred, and that none is lost."""

import csv
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import obspy
import pytest
from obspy.io.quakeml.core import _validate

import gpuinv
from gpuinv.catalog import outputs
from gpuinv.catalog.versions.history import History, Version, preferred_row, read_history
from gpuinv.catalog.versions.saving import (
    StaleError,
    keep_result,
    result_fingerprint,
    save_review,
    withdraw,
)
from tests.events import quick

RUN = {"event": "e", "status": "ok"}


def history_of(words):
    """A word is a person's status, or `auto`."""
    return History(
        Path(),
        tuple(
            Version(
                number=k,
                mode="automatic" if word == "auto" else "manual",
                status="preliminary" if word == "auto" else word,
                author="",
                time="",
            )
            for k, word in enumerate(words.split(), 1)
        ),
    )


@pytest.mark.parametrize(
    ("words", "preferred"),
    [
        ("auto auto", 2),
        ("auto preliminary", 2),
        ("auto preliminary auto", 3),
        ("auto reviewed auto preliminary", 2),
        ("auto confirmed reviewed confirmed", 3),
        ("auto final reviewed", 2),
        ("auto reviewed reviewed", 3),
        ("auto final rejected auto", 3),
        ("auto final rejected confirmed", 4),
    ],
)
def test_the_preferred_version(words, preferred):
    assert history_of(words).preferred.number == preferred


@pytest.fixture(scope="module")
def results(event, tmp_path_factory):
    """Two results of one event, at 10 and 14 km."""
    base = tmp_path_factory.mktemp("results")
    for depth in (10, 14):
        quick(event[0].parent, {"search.depths_km": [depth]}, base / str(depth))
    return base


@pytest.fixture
def solved(results, tmp_path):
    return shutil.copytree(results / "10", tmp_path / "events/e")


def invert_again(folder, results):
    shutil.copyfile(results / "14/result.h5", folder / "new").replace(folder / "result.h5")


def review(folder, status="reviewed", seen=None, **more):
    seen = seen or (read_history(folder).newest, result_fingerprint(folder))
    return save_review(folder, seen=seen, based_on=None, status=status, author="Ann", **more)


def written(out):
    outputs.write_table(out, [RUN]), outputs.write_rest(out, [RUN], [], 1, figures=False)
    assert _validate(str(out / "catalog.xml"))
    with (out / "catalog.csv").open(newline="") as file:
        return next(csv.DictReader(file)), obspy.read_events(str(out / "catalog.xml"))[0]


def test_a_reviewed_version_outlasts_a_new_result_and_is_flagged(solved, results, tmp_path):
    review(solved, comment="=1+1 <b>\0fine</b>")
    assert written(tmp_path)[0]["flags"] == ""
    invert_again(solved, results)
    assert keep_result(solved, "more stations").newest == keep_result(solved, "again").newest == 3
    row, event = written(tmp_path)
    assert (row["version"], float(row["depth_km"]), row["flags"]) == ("2", 10, "inputs-changed")
    assert (row["author"], row["comment"][:2]) == ("Ann", "'=")
    mechanism = event.preferred_focal_mechanism()
    for part in (mechanism, event.preferred_origin(), event.preferred_magnitude()):
        assert (part.evaluation_mode, part.evaluation_status) == ("manual", "reviewed")
        assert part.creation_info.author == "Ann"
    assert mechanism.comments[0].text == "=1+1 <b> fine</b>"
    depths = [gpuinv.read_solution(path).depth_km for path in sorted(solved.glob("versions/0*"))]
    assert depths == [10, 10, 14]
    seen = 3, result_fingerprint(solved)
    kept = save_review(solved, seen=seen, based_on=2, status="final", author="Ann")
    assert kept.preferred.row["depth_km"] == 10 and not kept.have_inputs_changed


def test_a_new_result_of_the_same_inputs_is_not_flagged(solved, results):
    keep_result(solved, "", inputs="same"), review(solved), invert_again(solved, results)
    assert not keep_result(solved, "a new release", inputs="same").have_inputs_changed


def test_a_run_that_fails_leaves_the_reviewed_version_in_the_catalog(solved):
    row = preferred_row(review(solved), RUN | {"status": "failed", "cause": "no data"})
    assert (row["status"], row["depth_km"], row["flags"]) == ("ok", 10, "rerun-failed")
    assert preferred_row(read_history(solved), row) == row


def test_a_withdrawn_event_is_marked_until_it_is_back(solved, tmp_path):
    assert withdraw(solved, "deleted").newest == withdraw(solved, "deleted").newest == 2
    row, event = written(tmp_path)
    assert (row["flags"], row["evaluation_status"]) == ("withdrawn", "rejected")
    assert event.event_type == "not existing"
    keep_result(solved, "listed again")
    row, event = written(tmp_path)
    assert (row["flags"], row["evaluation_status"], event.event_type) == ("", "preliminary", None)
    assert withdraw(tmp_path / "events/unsolved", "deleted").is_withdrawn


def test_of_saves_at_one_moment_one_is_kept_and_the_others_are_told(solved):
    def attempt(_):
        try:
            return review(solved, seen=(0, result_fingerprint(solved))).newest
        except StaleError as error:
            return str(error)[:30]

    with ThreadPoolExecutor(4) as pool:
        answers = sorted(map(str, pool.map(attempt, range(4))))
    assert answers == ["2", *["Ann saved version 2 (reviewed)"] * 3]


def test_a_save_is_refused_if_the_event_was_inverted_again(solved, results):
    seen = 0, result_fingerprint(solved)
    invert_again(solved, results)
    with pytest.raises(StaleError, match="inverted again"):
        review(solved, seen=seen)


@pytest.mark.parametrize(
    ("text", "said"), [("{", "cannot be read"), (json.dumps({"format_version": 2}), "Upgrade")]
)
def test_a_version_that_cannot_be_read_is_not_passed_over(solved, text, said):
    review(solved)
    (solved / "versions/0002/version.json").write_text(text)
    with pytest.raises(gpuinv.InputError, match=said):
        read_history(solved)
