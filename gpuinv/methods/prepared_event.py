"""An event that is prepared once, and solved under one set of choices after another."""

from dataclasses import replace

from gpuinv.errors import job_error
from gpuinv.job.schema import Job
from gpuinv.memory import Memory
from gpuinv.methods.automatic.choices import Choices
from gpuinv.methods.automatic.event import load_event
from gpuinv.methods.automatic.explicit import explicit_job
from gpuinv.methods.automatic.method import choose, is_automatic, windows_of
from gpuinv.methods.run import JobLike, as_job, one_blas_thread
from gpuinv.methods.scan.method import scan_method
from gpuinv.methods.scan.quickly import solve_quickly
from gpuinv.results.solution import Solution


class PreparedEvent:
    """An automatic job's event, in memory. `choices` are gpuinv's own, and `solution` is theirs.

    Records, Green's functions and correlations are made on first use and kept, so a change costs
    only what it changes. One thread may use it at a time.
    """

    choices: Choices
    solution: Solution

    @one_blas_thread
    def __init__(self, job: JobLike, *, threads: int | None = None) -> None:
        job = as_job(job)
        with job.named_in_errors():
            if not is_automatic(job):
                remedy = "Remove [windows] and automatic.enabled, and search for a tensor."
                raise job_error("windows", "only an automatic job has choices to change", remedy)
            self._unused = scan_method().check(job)
            self._event, self._memory = load_event(job, threads), Memory()
            if self._event.wants_posterior:
                remedy = "Remove the key, or run the job with gpuinv.scan."
                raise job_error("uncertainty.method", "the posterior needs the whole scan", remedy)
            self._made = choose(self._event)
        self.choices = self._made.choices
        self.solution = self.solve(self.choices)

    def job(self, choices: Choices) -> Job:
        """The explicit job of these choices. `gpuinv.scan` runs it to the same source."""
        return explicit_job(self._event, choices)

    @one_blas_thread
    def solve(self, choices: Choices, *, intervals: bool = True) -> Solution:
        """The best source under these choices. Nothing is written.

        Without `intervals` the kind of source is not weighed again: unless the choices name one,
        it stays that of `solution`.
        """
        event = self._event
        self._memory.next_inversion()
        if not intervals:
            choices = replace(choices, source=choices.source or self.solution.source)
        with event.job.named_in_errors():
            prepared = windows_of(event, self._made, choices, self._memory)
            return solve_quickly(prepared, intervals, self._unused).solution
