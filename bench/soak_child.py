"""The child process of `bench.soak`, in which most events copy the first one's work."""

import os
from pathlib import Path

REAL = "real"

if __name__ == "__main__":
    from gpuinv.catalog import records
    from gpuinv.catalog.live import look
    from gpuinv.files import REPORT, RESULT

    fetch_event, solve = look.fetch_event, look.solve

    def fetch_or_skip(archive, origin, selection, folder, **options):
        if folder.parent.name.startswith(REAL):
            return fetch_event(archive, origin, selection, folder, **options)
        records.write_json(folder / "fetch.json", {"awaits_data": False})
        return 4

    def solve_or_copy(order, *others):
        if order.name.startswith(REAL):
            return solve(order, *others)
        first = Path(order.out).with_name(f"{REAL}0")
        for name in (RESULT, REPORT):
            os.link(first / name, Path(order.out, name))
        return records.read_json(first / records.RECORD)

    look.fetch_event, look.solve = fetch_or_skip, solve_or_copy
    look.serve(look.answer, look.Look)
