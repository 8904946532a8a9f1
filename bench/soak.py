"""A live watch through 2,000 events on a fast clock: its memory, open files and time for a poll.

    python -m bench.soak [--events N] [--real-every N]

The events come five at a time, forty a day, and a tenth of them in one burst, with an Mw 6.5 on its
heels. The service, the polls, the queue, the child processes, the versions, the courier, its
command and the tables are all real. One event in `--real-every` is fetched and inverted. For the
others, those two steps copy the files of one that was.
"""

import argparse
import multiprocessing
import os
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import obspy
import psutil

from bench.soak_child import REAL
from gpuinv.catalog.live import running, watcher
from gpuinv.cli import main as gpuinv_main
from gpuinv.synthetic import write_event
from tests.event_services import Quake, SeisComp, posix, stamp
from tests.observatory import quick_template, received, write_receiver
from tests.servers import Fdsn, as_counts, serving_requests

START = posix("2020-01-01T00:00:00")
GROUP, GROUP_S = 5, 10_800
LISTED_S = 200  # after its origin, when an event's records are whole
LOOK_S = 5  # on the fast clock


def generated(count: int, real_every: int) -> list[Quake]:
    """The burst comes halfway through, and is listed all at once. Its Mw 6.5 is a minute later."""
    rng, burst = np.random.default_rng(0), count // 10
    times = [START + k // GROUP * GROUP_S + k % GROUP for k in range(count - burst)]
    names = [f"{REAL if k % real_every == 0 else 'e'}{k}" for k in range(len(times))]
    middle = START + (len(times) // GROUP // 2 + 0.5) * GROUP_S
    times += [*(middle + np.linspace(0, GROUP, burst - 1)), middle + 60]
    names += [f"burst{k}" for k in range(burst - 1)] + ["main"]
    sizes = [*rng.uniform(4, 4.9, count - 1).round(1), 6.5]
    return list(map(Quake, names, times, sizes))


def _watch(folder: Path, address: str, quakes: list[Quake], clock, samples) -> None:
    """In a process of its own, so that the servers' memory does not count."""
    listed = sorted(quake.time + LISTED_S for quake in quakes)
    me, live, last = psutil.Process(), running.run_live, {"polls": 0, "cpu_s": 0.0, "done": 0}

    def timed(step):
        def run(*arguments):
            began = time.thread_time()
            try:
                return step(*arguments)
            finally:
                last["cpu_s"] += time.thread_time() - began

        return run

    def run_fast(one: watcher.Watcher, upkeep) -> None:
        end_poll, end_look = timed(one.end_poll), one.end_look
        one.plan.feed.poll, one.start_poll = timed(one.plan.feed.poll), timed(one.start_poll)

        def note_poll(*arguments):
            end_poll(*arguments)
            row = last["done"], me.memory_info().rss / 1e6, me.num_fds(), 1000 * last["cpu_s"]
            samples.put((*row, one.state.count_due(clock.value)))
            last["cpu_s"] = 0

        def note_look(*arguments):
            end_look(*arguments)
            last["done"] += 1
            clock.value += LOOK_S

        def skip_idle_time():
            upkeep()
            polled = one.state.mark("polled")
            if polled and not one.looks and clock.value < one.next_poll:
                if coming := [at for at in listed if at > polled]:
                    clock.value = max(one.next_poll, coming[0] + GROUP)
                one.is_stopping = not coming

        one.end_poll, one.end_look = note_poll, note_look
        live(one, skip_idle_time, lambda: clock.value)

    running.run_live, running._PROGRAM, watcher._TICK_S = run_fast, "bench.soak_child", 0.05
    sys.argv = ["gpuinv", "watch", "--event-service", address, "--service", address, "--jobs", "1"]
    sys.argv += ["--template", str(folder / "job.toml"), "--out", str(folder / "out")]
    sys.argv += ["--since", stamp(START - 1), "--threads", "1", "--no-figures"]
    with (folder / "stderr.txt").open("w") as said:
        os.dup2(said.fileno(), 2)
        gpuinv_main()


def _services(folder: Path, quakes: list[Quake], clock):
    stream, inventory = as_counts(folder / "event")
    records = obspy.Stream()
    for quake in (quake for quake in quakes if quake.id.startswith(REAL)):
        for trace in stream.copy():
            trace.stats.starttime += quake.time - START
            records.append(trace)
    events, archive = SeisComp(), Fdsn(records, inventory)

    def answer(request):
        if "/event/" not in request.path:
            return archive(request)
        events.quakes = {x.id: x for x in quakes if x.time + LISTED_S <= clock.value}
        return events(request.path, request.query)

    return answer


def _print(rows: np.ndarray, count: int) -> None:
    print("| Events done | Polls | Memory, MB | Open files | CPU for a poll, ms | Most waiting |")
    for low in range(0, count, step := count // 10):
        if len(own := rows[(low <= rows[:, 0]) & (rows[:, 0] < low + step)]):
            mb, files, waiting = own[:, [1, 2, 4]].max(axis=0)
            cells = f"{mb:.1f}", f"{files:.0f}", f"{np.median(own[:, 3]):.1f}", f"{waiting:.0f}"
            print(f"| {low}–{low + step} | {len(own)} | {' | '.join(cells)} |")


def main(folder: Path, count: int, real_every: int) -> None:
    root = str(Path(__file__).parents[1])
    os.environ |= {
        "GPUINV_CACHE": str(folder / "cache"),
        "no_proxy": "127.0.0.1",
        "PYTHONPATH": root,
    }
    write_event(folder / "event", stations=4)
    (folder / "job.toml").write_text(quick_template("event/crust.model"))
    write_receiver(folder)
    quakes, context = generated(count, real_every), multiprocessing.get_context("spawn")
    # The first poll finds the first event alone, so that the others have its files to copy.
    clock, samples = context.Value("d", START + LISTED_S), context.SimpleQueue()
    rows = []
    with serving_requests(_services(folder, quakes, clock)) as address:
        process = context.Process(target=_watch, args=(folder, address, quakes, clock, samples))
        process.start()
        try:
            while process.is_alive() or not samples.empty():
                rows.append(samples.get()) if not samples.empty() else process.join(0.5)
        finally:
            process.kill()
    if process.exitcode:
        sys.exit((folder / "stderr.txt").read_text()[-3000:])
    _print(np.array(rows), count)
    sent = [message["event"] for message in received(folder)]
    solved = [line.split()[2].rstrip(":") for line in _log(folder) if ": version 1," in line]
    listed_at = next(k for k, line in enumerate(_log(folder)) if " main: magnitude" in line)
    before = sum(": version 1," in line for line in _log(folder)[:listed_at])
    behind = sum(name.startswith("burst") for name in solved[solved.index("main") :])
    print(f"The Mw 6.5 waited for {solved.index('main') - before}, and went ahead of {behind}.")
    rows_written = len((folder / "out/catalog.csv").read_text().splitlines()) - 1
    if Counter(sent) != Counter(quake.id for quake in quakes) or rows_written != count:
        sys.exit(f"of {count} events, {len(sent)} were published and {rows_written} are listed")
    print(f"All {count:,} events are in the catalog, and each was published once.")


def _log(folder: Path) -> list[str]:
    return (folder / "out/watch.log").read_text().splitlines()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=2000)
    parser.add_argument("--real-every", type=int, default=100)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), options.events, options.real_every)
