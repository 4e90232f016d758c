"""What a sweep has to do: one job for each problem, device, seed and setting."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from qipm_pl.core.arrays import flag
from qipm_pl.errors import InputError
from qipm_pl.formats import read
from qipm_pl.problems.conic import Problem

NOT_SETTINGS = {
    "device": "use devices",
    "seed": "use seeds",
    "checkpoint": "a sweep resumes from its output",
}


@dataclass(frozen=True, eq=False)
class Job:
    """`problem` is the reason, if its file could not be read. `key` covers the problem's numbers too."""

    key: str
    name: str
    problem: Problem | str
    device: str
    seed: int
    settings: Mapping[str, Any]


def plan(problems: Any, devices: Any, seeds: Any, settings: Any, relax: bool) -> list[Job]:
    devices, seeds, settings = _listed(devices), _listed(seeds), combinations(settings)
    if not all(isinstance(device, str) for device in devices):
        raise InputError("a sweep needs devices by name, so that each row can have its own seed")
    if not all(isinstance(seed, Integral) and int(seed) >= 0 for seed in seeds):
        raise InputError(f"seeds must be whole numbers of at least 0, such as range(5), not {seeds!r}")
    jobs = {}
    for name, problem in _named(problems, flag("relax", relax)):
        digest = _digest(problem)
        for device, seed, options in product(devices, map(int, seeds), settings):
            identity = json.dumps([Path(name).name, digest, device, seed, options], sort_keys=True)
            key = "k" + hashlib.sha256(identity.encode()).hexdigest()[:20]  # a letter keeps it text
            jobs[key] = Job(key, name, problem, device, seed, options)
    if not jobs:
        raise InputError("the sweep is empty; give at least one problem, device, seed and setting")
    return list(jobs.values())


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | Mapping) else [value]


def combinations(settings: Any) -> list[dict[str, Any]]:
    """A mapping is a grid, with one value or a list for each option. A list holds one mapping per setting."""
    if isinstance(settings, Mapping):
        grid = product(*map(_listed, settings.values()))
        settings = [dict(zip(settings, values, strict=True)) for values in grid]
    listed = _listed({} if settings is None else settings)
    if not all(isinstance(options, Mapping) for options in listed):
        raise InputError("settings must be a mapping such as {'tol': [1e-4, 1e-6]}, or a list of mappings")
    for name, remedy in NOT_SETTINGS.items():
        if any(name in options for options in listed):
            raise InputError(f"{name} cannot be a setting; {remedy}")
    try:
        text = json.dumps([dict(options) for options in listed], allow_nan=False, default=_from_numpy)
    except (TypeError, ValueError):
        raise InputError(
            "a setting must be text, a finite number or a list, to be written in a row"
        ) from None
    return list(json.loads(text))


def _from_numpy(value: Any) -> Any:
    if not isinstance(value, np.ndarray | np.generic):
        raise TypeError
    return value.tolist()


def _named(problems: Any, relax: bool) -> Iterator[tuple[str, Problem | str]]:
    items = list(problems.values()) if isinstance(problems, Mapping) else _listed(problems)
    for item in items:
        if not isinstance(item, Problem | str | os.PathLike):
            raise InputError(f"a sweep needs LPs, QPs, SDPs or their files, not {type(item).__name__}")
    if isinstance(problems, Mapping):
        names = [str(name) for name in problems]
    else:
        names = [_name(item, place) for place, item in enumerate(items)]
        uses = Counter(names)
        names = [
            name if uses[name] == 1 or isinstance(item, Problem) else str(item)
            for name, item in zip(names, items, strict=True)
        ]
    for name, item in zip(names, items, strict=True):
        # Files are read here, since a cluster's workers may not see them.
        try:
            yield name, item if isinstance(item, Problem) else read(item, relax=relax)
        except InputError as error:
            yield name, str(error)


def _name(item: Any, place: int) -> str:
    return (getattr(item, "name", "") or f"problem{place}") if isinstance(item, Problem) else Path(item).name


def _digest(problem: Problem | str) -> str:
    if isinstance(problem, str):
        return ""
    form = problem.conic()
    G, sense = form.G.sorted_indices(), getattr(problem, "maximize", False)
    digest = hashlib.sha256(repr([(type(cone).__name__, cone.size) for cone, _ in form.cone]).encode())
    parts = [form.c, form.h, G.data, G.indices, G.indptr, [form.constant, sense]]
    if form.P is not None:
        P = form.P.sorted_indices()
        parts += [P.data, P.indices, P.indptr]
    for numbers in parts:
        digest.update(np.asarray(numbers, dtype="<f8").tobytes())
    return digest.hexdigest()
