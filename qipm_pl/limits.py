"""What a solve may spend."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from qipm_pl.errors import LimitReached
from qipm_pl.records import Resources


@dataclass(frozen=True)
class Limits:
    """None means no limit. The clock starts when the limits are made."""

    max_steps: int | None = None
    time_limit: float | None = None
    max_degree: int | None = None
    max_shots: int | None = None
    max_circuits: int | None = None
    shots_per_job: int | None = None
    gates_per_job: int | None = None
    retries: int = 2
    started: float = field(default_factory=time.monotonic)

    @property
    def has_budget(self) -> bool:
        return self.max_shots is not None or self.max_circuits is not None

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """Within this block, `check_deadline` holds long classical work to the time limit."""
        token = _ENFORCED.set(self)
        try:
            yield
        finally:
            _ENFORCED.reset(token)

    def check_time(self, needed: float = 0.0) -> None:
        """Halt if work that takes `needed` more seconds would end too late."""
        if self.elapsed + needed > (math.inf if self.time_limit is None else self.time_limit):
            raise LimitReached(f"time_limit={self.time_limit:g} seconds leaves no room for more work")

    def check_resources(self, total: Resources) -> None:
        """Halt if `total`, which includes what is about to run, passes a limit."""
        for name, value in [
            ("max_degree", total.max_degree),
            ("max_shots", total.shots),
            ("max_circuits", total.circuits),
        ]:
            limit = getattr(self, name)
            if limit is not None and value > limit:
                raise LimitReached(f"the next circuit would need {name}={value}, and the limit is {limit}")


_ENFORCED: ContextVar[Limits | None] = ContextVar("enforced limits", default=None)


def check_deadline() -> None:
    """Halt if the running solve's time is up. A loop that can take seconds calls this in each round."""
    if limits := _ENFORCED.get():
        limits.check_time()
