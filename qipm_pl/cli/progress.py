"""The steps of a solve as they come, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import timedelta

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from qipm_pl.cli.common import tell
from qipm_pl.core.cells import printable
from qipm_pl.core.records import Resources, Step

# The short-step method takes thousands of steps: after the first ones, show one now and then.
STEPS_IN_FULL = 50
SECONDS_BETWEEN_LINES = 1.0

HEADINGS = "step        objective   primal     dual      gap circuits   degree  seconds"


@contextmanager
def step_view(title: str) -> Iterator[Callable[[Step], None]]:
    """A callback that logs each step. On a terminal, a live line below the log shows time and totals."""
    view = _StepLog(title)
    console = Console(stderr=True)
    # Rich also calls a pipe a terminal when FORCE_COLOR is set, as it is on many build servers.
    animated = sys.stderr.isatty() and console.is_interactive
    with Live(view, console=console, transient=True, refresh_per_second=8) if animated else nullcontext():
        try:
            yield view.add
        finally:
            view.flush()


class _StepLog:
    def __init__(self, title: str) -> None:
        self._title: str | None = printable(title)
        self._total = Resources()
        self._next_step = 0
        self._unshown: Step | None = None
        self._started = self._last_line = time.monotonic()
        self._spinner = Spinner("line")

    def add(self, step: Step) -> None:
        if self._title:  # not sooner, so that a refused option stays the only line
            tell(self._title)
            tell(HEADINGS)
            self._title = None
        self._total += step.resources
        self._next_step, self._unshown = step.iteration + 1, step
        if step.iteration <= STEPS_IN_FULL or time.monotonic() - self._last_line >= SECONDS_BETWEEN_LINES:
            self.flush()

    def flush(self) -> None:
        if step := self._unshown:
            tell(
                f"{step.iteration:4} {step.objective:16.8e} {step.primal_error:8.1e} {step.dual_error:8.1e} "
                f"{step.gap:8.1e} {step.resources.circuits:8} {_count(step.resources.max_degree):>8} "
                f"{step.seconds:8.2f}"
            )
            self._unshown, self._last_line = None, time.monotonic()

    def __rich__(self) -> Spinner:
        status = f"step {self._next_step}, {timedelta(seconds=int(time.monotonic() - self._started))}"
        if self._total.circuits:
            status += f", {self._total.circuits:,} circuits on {self._total.qubits} qubits"
        self._spinner.update(text=Text(f"{status} (Ctrl-C stops and reports)", style="dim"))
        return self._spinner


def _count(value: int) -> str:
    return str(value) if value < 10**8 else f"{value:.1e}"
