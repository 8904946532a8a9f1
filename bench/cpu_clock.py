"""The command, with CPU time in place of the clock, so that other processes do not count."""

import runpy
import time

if __name__ == "__main__":
    time.perf_counter = time.process_time
    runpy.run_module("gpuinv", run_name="__main__")
