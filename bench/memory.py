"""Peak memory of the command at 10⁸ and 10⁹ points: python -m bench.memory"""

import tempfile
from pathlib import Path

from bench.case import job_file, orientations, run_scan

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        job, peaks = job_file(Path(folder)), []
        for cells in ((100, 25, 47), (216, 54, 100)):
            run = run_scan(job, Path(folder) / "out", *orientations(*cells))
            peaks.append(run["peak_mb"])
            print(f"{run['points']:,} points: {peaks[-1]:.0f} MB, {run['seconds']:.1f} s")
        print(f"ratio {peaks[1] / peaks[0]:.3f}")
