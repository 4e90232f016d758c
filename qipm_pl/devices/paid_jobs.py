"""Follows one job on a cloud service from submission to its result, so that it is never paid for twice."""

import contextvars
import logging
import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future, wait
from itertools import count
from typing import Any, TypeVar

from qipm_pl.core.limits import Alarm, Limits
from qipm_pl.devices.failures import Failure, failure_of, one_line, shortened
from qipm_pl.errors import DeviceLost, LimitReached

logger = logging.getLogger("qipm_pl")
T = TypeVar("T")

# All of these times are in seconds.
FIRST_PAUSE, PAUSE_GROWTH, LONGEST_PAUSE = 0.25, 4, 60.0  # They space the tries at sending a job.
SHORTEST_POLL, LONGEST_POLL = 0.01, 3.0
TICK = 0.05  # A wait looks at the clock this often.
GRACE = 2.0  # A solve that must stop waits this long for a job's id, and as long for its cancellation.
LONGEST_SILENCE = 600.0  # IBM's client would wait for ever on a connection that has died.
EXTRA_QUESTIONS = 10  # Asking about a job is free, so it is tried this many times more than `retries`.


class JobEnded(Exception):
    """The vendor reports that a job is over and has no result. The message continues "job 123 ..."."""


class RemoteJob(ABC):
    """The four requests that a vendor's service takes about a job. None of them tries again by itself."""

    longest_poll = LONGEST_POLL
    timeout = math.inf  # The user may have told the plugin how long to wait in the queue.

    @abstractmethod
    def submit(self) -> str:
        """Creates the job, and returns its id."""

    @abstractmethod
    def is_done(self) -> bool:
        """Whether the result is ready. Raises `JobEnded` if it never will be."""

    @abstractmethod
    def download(self) -> Any: ...

    @abstractmethod
    def cancel(self) -> None: ...


def pause_after(failures: int, longest: float = LONGEST_PAUSE) -> float:
    """How long to wait before the next try, when `failures` earlier pauses did not help."""
    return float(min(FIRST_PAUSE * PAUSE_GROWTH ** min(failures, 10), longest))


class JobMonitor:
    """Sees one job through. Requests run in a thread, so that a silent service cannot outlast a limit.

    `never_created` becomes true if the job is known not to exist, and so cannot be billed. `alarm` may
    guard the plugin's translation of the circuit, and is disarmed before anything is sent.
    """

    def __init__(self, device_name: str, limits: Limits) -> None:
        self.alarm = Alarm()
        self.never_created = False
        self.job_id: str | None = None
        self._name, self._limits = device_name, limits
        self._submission: Future[str] | None = None
        self._is_over = False

    def run(self, job: RemoteJob) -> Any:
        """The job's result. If the solve ends first, the vendor is asked to cancel the job."""
        self.alarm.disarm()
        try:
            self._submit(job)
            self._await_completion(job)
            return self._ask(job.download)
        except JobEnded as ending:
            raise DeviceLost(f"job {self.job_id} on {self._name} {shortened(str(ending))}") from ending
        except DeviceLost as loss:
            raise DeviceLost(loss.cause + self._abandon(job)) from loss.__cause__
        except LimitReached as limit:
            raise LimitReached(f"{limit}{self._abandon(job)}") from None
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"interrupted from the keyboard{self._abandon(job)}") from None
        except BaseException:  # A signal handler of the user's may raise anything.
            self._abandon(job)
            raise

    def _submit(self, job: RemoteJob) -> None:
        for failures in count():
            self.never_created, self._submission = True, None
            self._sleep(pause_after(failures - 1) if failures else 0.0)
            # The reply is stored before the request starts, since Ctrl-C can come at any moment.
            self.never_created, self._submission = False, Future()
            _in_background(job.submit, self._submission)
            self._wait_for(self._submission)
            try:
                self.job_id = self._submission.result()
            except Exception as error:
                self._require_safe_to_resend(error, failures)
                logger.warning("%s did not accept a job (%s); trying again", self._name, one_line(error))
            else:
                logger.info("sent job %s to %s", self.job_id, self._name)
                return

    def _require_safe_to_resend(self, error: Exception, failures: int) -> None:
        failure, reason = failure_of(error), one_line(error)
        self.never_created = failure is not Failure.UNKNOWN
        if failure is Failure.NOT_ACCEPTED and failures < self._limits.retries:
            return
        causes = {
            Failure.NOT_ACCEPTED: f"did not accept a job on any of {failures + 1} tries ({reason})",
            Failure.KEY_REFUSED: f"refused the key ({reason}); check the key and what it may use",
            Failure.REJECTED: f"rejected a job ({reason})",
            Failure.UNKNOWN: f"did not confirm a job ({reason}); it may exist and be billed, so it was not "
            "sent again; look for it in the vendor's console",
        }
        raise DeviceLost(f"{self._name} {causes[failure]}") from error

    def _await_completion(self, job: RemoteJob) -> None:
        started = time.monotonic()
        while not self._ask(job.is_done):
            waited = time.monotonic() - started
            if waited > job.timeout:
                raise DeviceLost(
                    f"job {self.job_id} on {self._name} passed the device's polling timeout of "
                    f"{job.timeout:g} seconds"
                )
            self._sleep(max(SHORTEST_POLL, min(waited / 10, job.longest_poll)))
        self._is_over = True

    def _ask(self, request: Callable[[], T]) -> T:
        """Repeats a question about the job until it is answered."""
        failures = 0
        while True:
            reply = _in_background(request, Future[T]())
            self._wait_for(reply, LONGEST_SILENCE)
            try:
                return reply.result(timeout=0)
            except JobEnded:
                raise
            except Exception as error:
                about = f"job {self.job_id} ({one_line(error)})"
                if failure_of(error) is Failure.KEY_REFUSED:
                    raise DeviceLost(f"{self._name} refused the key when asked about {about}") from error
                if failures >= self._limits.retries + EXTRA_QUESTIONS:
                    raise DeviceLost(
                        f"{self._name} gave no answer in {failures + 1} tries about {about}"
                    ) from error
                if not failures:
                    logger.warning("%s gave no answer about %s; asking again", self._name, about)
            self._sleep(pause_after(failures, LONGEST_POLL))
            failures += 1

    def _abandon(self, job: RemoteJob) -> str:
        """Cancels the job if it may still run. Returns what to add to the reason why the solve ended."""
        submission = self._submission
        if submission is None or (submission.done() and isinstance(submission.exception(), Exception)):
            return ""
        if self._is_over:
            return f"; job {self.job_id} has run, and the vendor holds its result"

        def cancel() -> None:
            submission.result()  # A job whose id comes late is still cancelled, while this process lives.
            job.cancel()

        cancellation = _in_background(cancel, Future[None]())
        if not wait([submission], GRACE).done or submission.exception():
            return f"; a job was on its way to {self._name}, so look for it in the vendor's console"
        self.job_id = submission.result()
        if not wait([cancellation], GRACE).done:
            trouble = "no answer"
        elif error := cancellation.exception():
            trouble = one_line(error)
        else:
            return f"; {self._name} was asked to cancel job {self.job_id}"
        return f"; job {self.job_id} could not be cancelled ({trouble}), so cancel it in the vendor's console"

    def _wait_for(self, reply: Future[Any], seconds: float = math.inf) -> None:
        end = time.monotonic() + seconds
        while not wait([reply], TICK).done and time.monotonic() < end:
            self._limits.check_time()

    def _sleep(self, seconds: float) -> None:
        self._limits.check_time()
        for _ in range(ticks := math.ceil(seconds / TICK)):
            time.sleep(seconds / ticks)
            self._limits.check_time()


def _in_background(request: Callable[[], T], reply: Future[T]) -> Future[T]:
    """Fills in `reply` from a daemon thread. In an executor, a hung request would keep the process alive."""

    def work() -> None:
        try:
            reply.set_result(request())
        except BaseException as error:
            reply.set_exception(error)

    run = contextvars.copy_context().run
    threading.Thread(target=run, args=[work], name="qipm request", daemon=True).start()
    return reply
