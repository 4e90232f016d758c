"""A solve on disk, so that it can go on after a stop.

The file is two lines of JSON. The first names the format and its version, and holds the SHA-256 of the
second, which holds the solve. Every later release must open every earlier version.
"""

import hashlib
import json
import logging
import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from qipm_pl.arrays import Array
from qipm_pl.errors import InputError
from qipm_pl.iterates import Iterate, Progress
from qipm_pl.limits import Limits
from qipm_pl.presolve.version_1.upgrade import upgraded_state
from qipm_pl.problems.conic import ConicForm
from qipm_pl.records import Resources, Step

logger = logging.getLogger("qipm_pl")

FORMAT, VERSION = "qipm_pl checkpoint", 1
LONGEST_HEADER = 1000
ACCOUNTING_SECONDS = 0.5  # between writes within a step, when there is no budget to keep
REMEDY = "delete it or name another checkpoint to start afresh"


class JobRunner(Protocol):
    """What a checkpoint needs of whatever sends the jobs."""

    resources: Resources
    unconfirmed: Resources
    limits: Limits
    before_job: Callable[[], None]


@dataclass
class Account:
    """What has been spent. A `Runner` keeps the same two figures."""

    resources: Resources = field(default_factory=Resources)
    unconfirmed: Resources = field(default_factory=Resources)


class Checkpoint:
    """`settings` are those that give the stored state its meaning: a resumed solve must repeat them."""

    def __init__(
        self, path: Any, form: ConicForm, settings: Mapping[str, Any], runner: JobRunner | None
    ) -> None:
        if not isinstance(path, str | os.PathLike) or "\0" in str(path):
            raise InputError(f"checkpoint must be the name of a file, not {path!r}")
        self._shown = repr(os.fspath(path))
        self._path = Path(os.path.realpath(os.path.expanduser(path)))
        self._form, self._problem, self._settings = form, fingerprint(form), settings
        self._account = runner or Account()
        self._steps: list[str] = []  # each is encoded once: a short-step history has thousands
        self._noted: tuple[int, dict[str, Any]] = 0, {}  # one assignment, so that Ctrl-C cannot split it
        self._saved_at = time.monotonic()
        self._has_failed = False
        if runner:
            runner.before_job = self.save if runner.limits.has_budget else self._save_now_and_then

    def open(self) -> Progress:
        """Read the file if there is one, and prove that it can be written before anything is spent."""
        try:
            progress = self._read() if self._path.exists() else Progress()
            self._note(progress)
            self._write()
        except OSError as error:
            raise InputError(
                f"cannot use {self._shown} as a checkpoint ({error.strerror}); choose another path"
            ) from None
        if progress.history:
            logger.info("resuming from step %d of %s", len(progress.history) - 1, self._shown)
        return progress

    def after_step(self, progress: Progress) -> None:
        self._note(progress)
        self.save()

    def save(self) -> None:
        """The finished steps, and what has been spent up to now."""
        try:
            self._write()
        except OSError as error:  # a full disk must not end a solve that is being paid for
            if not self._has_failed:
                logger.warning("cannot write %s (%s); it keeps an earlier step", self._shown, error.strerror)
            self._has_failed = True

    def _save_now_and_then(self) -> None:
        if time.monotonic() - self._saved_at > ACCOUNTING_SECONDS:
            self.save()

    def _note(self, progress: Progress) -> None:
        self._steps += [_dumps(_step_record(step)) for step in progress.history[len(self._steps) :]]
        iterates = {"latest": _iterate_record(progress.latest), "best": _iterate_record(progress.best)}
        self._noted = len(self._steps), iterates

    def _write(self) -> None:
        steps, iterates = self._noted
        spent = {
            "resources": asdict(self._account.resources),
            "unconfirmed": asdict(self._account.unconfirmed),
        }
        opening = _dumps({"problem": self._problem, "settings": self._settings, **spent, **iterates})
        body = f'{opening.removesuffix("}")},"history":[{",".join(self._steps[:steps])}]}}'.encode()
        header = _dumps({"format": FORMAT, "version": VERSION, "sha256": hashlib.sha256(body).hexdigest()})
        partial = self._path.with_name(f".{self._path.name}.partial")
        try:
            with partial.open("wb") as file:
                file.write(header.encode() + b"\n" + body + b"\n")
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self._path)
        finally:
            with suppress(OSError):
                partial.unlink(missing_ok=True)
        self._saved_at = time.monotonic()

    def _read(self) -> Progress:
        try:
            record = self._checked_record()
            history = [_step(step) for step in record["history"]]
            self._account.resources = Resources(**record["resources"])
            self._account.unconfirmed = Resources(**record["unconfirmed"])
            latest = _iterate(record["latest"])
            if latest and "tau" in latest.state and "presolve.c" not in latest.state:
                latest = replace(latest, state=upgraded_state(self._form, latest))
            return Progress(history, latest, _iterate(record["best"]))
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(f"{self._shown} is damaged, or is not a checkpoint; {REMEDY}") from None

    def _checked_record(self) -> Any:
        if not self._path.is_file():
            raise InputError(f"checkpoint {self._shown} is not a file; name a file")
        with self._path.open("rb") as file:
            header = json.loads(file.readline(LONGEST_HEADER))
            if header["format"] != FORMAT or header["version"] < 1:
                raise ValueError
            if header["version"] > VERSION:
                raise InputError(
                    f"checkpoint {self._shown} has format version {header['version']}, and this release "
                    f"reads up to {VERSION}; upgrade qipm_pl"
                )
            body = file.read().rstrip(b"\r\n")
        if hashlib.sha256(body).hexdigest() != header["sha256"]:
            raise ValueError
        record = json.loads(body)
        if record["problem"] != self._problem:
            raise InputError(f"checkpoint {self._shown} belongs to another problem; {REMEDY}")
        for name, stored in record["settings"].items():
            if stored != self._settings[name]:
                raise InputError(
                    f"checkpoint {self._shown} was made with {name}={stored!r}; pass that, or {REMEDY}"
                )
        return record


def stored_encoding(path: str | os.PathLike[str]) -> object:
    """The encoding in the checkpoint's settings, or None. `Checkpoint.open` reports a file that is faulty."""
    with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
        if (place := Path(os.path.expanduser(path))).is_file():
            with place.open("rb") as file:
                if json.loads(file.readline(LONGEST_HEADER))["format"] == FORMAT:
                    return json.load(file)["settings"]["encoding"]
    return None


def fingerprint(form: ConicForm) -> str:
    """The same for the same numbers and cones, however the matrix is stored, on any machine."""
    matrix = form.G.tocsr(copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    # The identity marks the rows of each cone: zeros for equalities, and the diagonals of the blocks.
    parts: list[Any] = [
        form.c,
        form.h,
        [form.constant],
        form.cone.identity(),
        matrix.indptr,
        matrix.indices,
        matrix.data,
    ]
    digest = hashlib.sha256()
    for part in parts:
        digest.update(len(part).to_bytes(8, "little") + (np.asarray(part) + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()


def _dumps(record: Any) -> str:
    return json.dumps(record, separators=(",", ":"), default=lambda value: value.tolist())


def _step_record(step: Step) -> dict[str, Any]:
    figures = ("iteration", "x", "objective", "primal_error", "dual_error", "gap", "seconds")
    record = {name: getattr(step, name) for name in figures}
    return {**record, "resources": asdict(step.resources), "details": dict(step.details)}


def _step(record: Mapping[str, Any]) -> Step:
    return Step(**{**record, "x": _floats(record["x"]), "resources": Resources(**record["resources"])})


def _iterate_record(iterate: Iterate | None) -> dict[str, Any] | None:
    """Without its verdict: a resumed solve checks that anew."""
    if iterate is None:
        return None
    state = {
        name: {"shape": np.shape(part), "entries": np.ravel(part)} for name, part in iterate.state.items()
    }
    errors = [iterate.primal_error, iterate.dual_error, iterate.gap]
    return {"x": iterate.x, "z": iterate.z, "errors": errors, "state": state}


def _iterate(record: Mapping[str, Any] | None) -> Iterate | None:
    if record is None:
        return None
    state = {name: np.array(part["entries"]).reshape(part["shape"]) for name, part in record["state"].items()}
    primal_error, dual_error, gap = record["errors"]
    return Iterate(_floats(record["x"]), _floats(record["z"]), primal_error, dual_error, gap, state=state)


def _floats(values: Any) -> Array:
    return np.array(values, dtype=float)
