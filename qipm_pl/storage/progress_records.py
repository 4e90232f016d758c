"""A solve's progress as JSON, and back, for each version of the checkpoint format."""

import base64
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from qipm_pl.core.arrays import Array
from qipm_pl.core.iterates import Iterate, Progress
from qipm_pl.core.records import Resources, Step

LONGEST_LIST = 64  # longer arrays are stored as bytes, which is many times quicker than as digits
TYPES = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "|b1", "c": "<c16"}


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The progress after one step, safe from later changes to it."""

    history: tuple[Step, ...] = ()
    latest: Iterate | None = None
    best: Iterate | None = None
    state: Mapping[str, Array] = field(default_factory=dict)

    def followed_by(self, progress: Progress) -> "Snapshot":
        """Parts of the state that have not changed stay the same objects."""
        state = {
            name: old
            if (old := self.state.get(name)) is not None and np.array_equal(old, part)
            else np.array(part)
            for name, part in (progress.latest.state if progress.latest else {}).items()
        }
        return Snapshot(tuple(progress.history), progress.latest, progress.best, state)

    def record(self, since: "Snapshot") -> dict[str, Any]:
        """What differs from an earlier snapshot. A part of the state that does not differ is None."""
        if self is since:
            return {}
        record = {
            "history": [_step_record(step) for step in self.history[len(since.history) :]],
            "latest": _iterate_record(self.latest),
            "state": {
                name: None if part is since.state.get(name) else array_record(part)
                for name, part in self.state.items()
            },
        }
        return {**record, "best": "latest" if self.best is self.latest else _iterate_record(self.best)}


def read_progress(records: Iterable[Mapping[str, Any]]) -> Progress:
    """From a whole record and the changes that follow it."""
    progress, state = Progress(), dict[str, Array]()
    for record in records:
        if "history" not in record:
            continue
        progress.history += map(_step, record["history"])
        # Version 1 keeps the state inside the iterate.
        parts = record["state"] if "state" in record else (record["latest"] or {}).get("state", {})
        state = {name: state[name] if part is None else array_of(part) for name, part in parts.items()}
        latest = _iterate(record["latest"])
        progress.latest = latest and replace(latest, state=state)
        progress.best = progress.latest if record["best"] == "latest" else _iterate(record["best"])
    return progress


def _step_record(step: Step) -> dict[str, Any]:
    figures = ("iteration", "objective", "primal_error", "dual_error", "gap", "seconds")
    record = {name: getattr(step, name) for name in figures}
    return {
        **record,
        "x": array_record(step.x),
        "resources": asdict(step.resources),
        "details": dict(step.details),
    }


def _step(record: Mapping[str, Any]) -> Step:
    return Step(**{**record, "x": array_of(record["x"]), "resources": Resources(**record["resources"])})


def _iterate_record(iterate: Iterate | None) -> dict[str, Any] | None:
    """Without its verdict: a resumed solve checks that anew."""
    if iterate is None:
        return None
    errors = [iterate.primal_error, iterate.dual_error, iterate.gap]
    return {"x": array_record(iterate.x), "z": array_record(iterate.z), "errors": errors}


def _iterate(record: Mapping[str, Any] | None) -> Iterate | None:
    if record is None:
        return None
    primal_error, dual_error, gap = record["errors"]
    return Iterate(array_of(record["x"]), array_of(record["z"]), primal_error, dual_error, gap)


def array_record(array: Array) -> Any:
    kind = TYPES[array.dtype.kind]
    if kind == "<f8" and array.ndim == 1 and len(array) <= LONGEST_LIST:
        return array.tolist()
    content = base64.b64encode(array.astype(kind, copy=False).tobytes())
    return {"shape": array.shape, "type": kind, "base64": content.decode()}


def array_of(record: Any) -> Array:
    if isinstance(record, list):
        return np.array(record, dtype=float)
    if "entries" in record:
        return np.array(record["entries"]).reshape(record["shape"])
    if record["type"] not in TYPES.values():
        raise ValueError
    return np.frombuffer(base64.b64decode(record["base64"]), record["type"]).reshape(record["shape"]).copy()
