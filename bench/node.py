"""A catalog on a GPU node, with the stand-in as its two GPUs: python -m bench.node

It shows who does what, and what a useless GPU costs. No GPU is run or timed: the throughput that it
prints for a real node is an estimate from this machine's CPU time.
"""

import json
import logging
import os
import tempfile
import time
from collections import Counter
from pathlib import Path

import gpuinv
from bench.case import job_file
from bench.catalog import OPTIONS, rows_of, started, write_events
from gpuinv.compiled import cores
from gpuinv.job.schema import Job
from tests.cuda.nodes import node_environment, noted

NODE_CORES = 32
POSTERIOR = "uncertainty.enabled=true", "uncertainty.samples=200", "uncertainty.evidence=false"
DENSE = "search.lune={gamma=21,delta=41}", "search.orientations={strike=72,dip=18,rake=36}"
CASES = {
    "L2": {},
    "root norm": {"misfit.norm": "root"},
    "L2, 10⁹ points": {"search.orientations": {"strike": 216, "dip": 54, "rake": 100}},
}


def on_node(scratch: Path, name: str, backend: str, *settings: str, **stated: float) -> float:
    """Runs the catalog in a folder `name`. Returns the CPU time of driver and events alone."""
    (node := scratch / name).mkdir()
    os.environ |= node_environment(node, **stated)
    more = [word for setting in (*POSTERIOR, *settings) for word in ("--set", setting)]
    with started(scratch / "events", node / "out", *OPTIONS, "--backend", backend, *more) as run:
        run.until()
    holders = {pid for pid, _ in noted(node, "contexts")}
    # Libraries start short-lived programs of their own as they are imported.
    lasting = {pid for pid, seconds in run.seen.items() if seconds[0] > 0.3}
    events = len(lasting - holders - {run.process.pid})
    print(
        f"--backend {backend}: {events} event processes on {cores()} cores; "
        f"{len(noted(node, 'contexts'))} contexts in {len(holders)} process(es), "
        f"{'one' if run.process.pid in holders else 'none'} of them the driver"
    )
    return sum(seconds[0] for pid, seconds in run.seen.items() if pid not in holders)


def report_answers(scratch: Path) -> None:
    """The stand-in is slow, so here a small sweep counts as large."""
    on_node(scratch, "cpu", "cpu")
    on_node(scratch, "cuda", "cuda", least_operations=2e7)
    swept: Counter[str] = Counter()
    for path in scratch.glob("cuda/out/events/*/record.json"):
        swept.update(json.loads(path.read_text())["gpu_points"])
    for name, points in sorted(swept.items()):
        print(f"  {name.partition(' of ')[0]} swept {points:,} points")
    rows, expected = (rows_of(scratch / name / "out") for name in ("cuda", "cpu"))
    same = sum(rows[name] == row for name, row in expected.items())
    print(f"  {same} of {len(expected)} rows are the CPU's to the last digit")


def report_slow_gpus(scratch: Path) -> None:
    """Sweeps that are large in earnest, which the stand-in never finishes before the CPU."""
    alone, offered = (on_node(scratch, f"{b}-dense", b, *DENSE) for b in ("cpu", "auto"))
    begun = len(noted(scratch / "auto-dense", "sweep_open"))
    print(
        f"  with GPUs far slower than a core ({begun} launches): {offered / alone:.2f} × the time"
    )


def host_and_sweep_s(job: Job, out: Path) -> tuple[float, float]:
    """CPU time of one event outside the sweep of its grid, and inside."""
    marks, began = [], time.process_time()

    def mark(done: int, points: int) -> None:
        marks.append(time.process_time())

    gpuinv.scan(job, out, backend="cpu", threads=1, overwrite=True, progress=mark)
    sweep_s = marks[-1] - marks[0]
    return time.process_time() - began - sweep_s, sweep_s


def report_estimate(scratch: Path) -> None:
    logging.getLogger("gpuinv").setLevel(logging.ERROR)
    path = job_file(scratch / "case")
    host_and_sweep_s(gpuinv.load_job(path), scratch / "warm")
    print(f"ESTIMATE of events an hour on {NODE_CORES} cores, without figures")
    print(f"{'':<16}{'host s':>8}{'sweep s':>9}{'no GPU':>9}{'at most, with GPUs':>20}")
    for name, changes in CASES.items():
        host_s, sweep_s = host_and_sweep_s(gpuinv.load_job(path, changes), scratch / "warm")
        without, most = (3600 * NODE_CORES / seconds for seconds in (host_s + sweep_s, host_s))
        print(f"{name:<16}{host_s:>8.2f}{sweep_s:>9.2f}{without:>9,.0f}{most:>20,.0f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["GPUINV_CACHE"] = f"{folder}/cache"
        write_events(Path(folder, "events"), 12 * cores())
        report_answers(Path(folder))
        report_slow_gpus(Path(folder))
        report_estimate(Path(folder))
