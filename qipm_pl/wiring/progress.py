"""What `progress=True` shows: a line for each step, or in a notebook one table that is updated in place."""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from qipm_pl.core.records import Resources, Step

STEPS_SHOWN = 10
SECONDS_BETWEEN_UPDATES = 0.1  # Short-step takes thousands of steps, which would flood the browser.
HEADINGS = ("step", "objective", "primal error", "dual error", "gap", "circuits", "degree")


@contextmanager
def step_display() -> Iterator[Callable[[Step], None]]:
    """A function that shows a step. The last one is on show when the block ends, however it ends."""
    display = _notebook_display()
    if display is None:
        yield lambda step: print(step, file=sys.stderr, flush=True)
        return
    table = _LiveTable(display)
    try:
        yield table.add
    finally:
        table.update()


def _notebook_display() -> Callable[..., Any] | None:
    """IPython's `display`, inside a Jupyter kernel. Such a kernel has loaded IPython already."""
    ipython = sys.modules.get("IPython")
    if ipython is None or getattr(ipython.get_ipython(), "kernel", None) is None:
        return None
    display: Callable[..., Any] = ipython.display.display
    return display


class _LiveTable:
    """The latest steps, above the totals so far."""

    def __init__(self, display: Callable[..., Any]) -> None:
        self._display = display
        self._handle: Any = None
        self._steps: deque[Step] = deque(maxlen=STEPS_SHOWN)
        self._total, self._seconds, self._updated = Resources(), 0.0, 0.0

    def add(self, step: Step) -> None:
        self._steps.append(step)
        self._total += step.resources
        self._seconds += step.seconds
        if self._handle is None or time.monotonic() - self._updated >= SECONDS_BETWEEN_UPDATES:
            self.update()

    def update(self) -> None:
        if not self._steps:
            return
        totals = f"{self._total.circuits:,} circuits and {self._total.shots:,} shots in {self._seconds:.1f} s"
        rows = [_html_row("th", HEADINGS), *(_html_row("td", _cells(step)) for step in self._steps)]
        content = {
            "text/plain": "\n".join([*map(str, self._steps), totals]),
            "text/html": f"<table>{''.join(rows)}</table><p>{totals}</p>",
        }
        if self._handle is None:
            self._handle = self._display(content, raw=True, display_id=True)
        else:
            self._handle.update(content, raw=True)
        self._updated = time.monotonic()


def _cells(step: Step) -> tuple[str, ...]:
    errors = (f"{error:.1e}" for error in (step.primal_error, step.dual_error, step.gap))
    spent = (f"{count:,}" for count in (step.resources.circuits, step.resources.max_degree))
    return (str(step.iteration), f"{step.objective:.9g}", *errors, *spent)


def _html_row(tag: str, cells: tuple[str, ...]) -> str:
    return f"<tr>{''.join(f'<{tag}>{cell}</{tag}>' for cell in cells)}</tr>"
