"""The queue's writing of the catalog's tables, which nobody waits for."""

from gpuinv.catalog import outputs
from gpuinv.review.queue import Queue


def test_tables_that_cannot_be_written_are_shown_as_a_problem(tmp_path, monkeypatch):
    (tmp_path / "catalog.csv").write_text("event,status\nfirst,failed\n")
    monkeypatch.setattr(outputs, "rewrite", lambda folder: {}["mixed"])
    queue = Queue(tmp_path)
    queue.row("first")
    queue.saved("first")
    queue.close()
    assert "KeyError: 'mixed'" in queue.listing("none")["problem"]
