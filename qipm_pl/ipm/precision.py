"""Runs a method on data that came in single or half precision, and judges them at that precision.

If the data are infeasible or unbounded by less than their own rounding, they are moved by at most that much,
and the method starts again. The answer stands if, at the answer, rounding does account for every move.
Otherwise the data are solved exactly as they are. A certificate is always one for the constraints as given.
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from qipm_pl.core.arrays import EPSILONS, Array, largest, rounding_of
from qipm_pl.core.iterates import Iterate, Path, Verdict
from qipm_pl.core.records import Status
from qipm_pl.ipm.method import Method, State
from qipm_pl.presolve.rounding import Uncertainty, reconcile
from qipm_pl.presolve.scaling import equilibrate
from qipm_pl.problems.checks import TINY, Checker
from qipm_pl.problems.conic import ConicForm, Mending, Rounding
from qipm_pl.problems.convexity import flattened

MOST_MOVES = 6
MOVE_MARGIN = 2.0  # of the least move that removes a certificate
NOTE = ", after the data were made consistent within their own rounding"


def at_data_precision(form: ConicForm, method: Method, tol: float, resume: State | None = None) -> Path:
    """The path of `method`, with its verdict judged at the precision of the data."""
    if form.mending:
        return _on_mended(form, form.mending, method, tol, resume)
    # The first release took all data as exact, and the iterates that it stored belong to those.
    if form.rounding is None or (resume and "precision.is_exact" not in resume):
        return method(form, resume)
    return _follow(form, form.rounding, method, tol, resume)


def _on_mended(form: ConicForm, mending: Mending, method: Method, tol: float, resume: State | None) -> Path:
    """Where rounding spoilt P's convexity, the verdict is for a mended P, and says so."""
    # The second release only raised P's diagonal, and the iterates that it stored belong to that.
    is_flat = not resume or bool(resume.get("precision.is_flat", False))
    P = flattened(form.P, mending) if is_flat else form.P
    for iterate in at_data_precision(replace(form, P=P, mending=None), method, tol, resume):
        verdict = iterate.verdict and replace(iterate.verdict, reason=f"{iterate.verdict.reason}; {mending}")
        if verdict and verdict.ray is not None:
            flaw = mending.given @ verdict.ray / (abs(mending.given) @ np.abs(verdict.ray) + TINY)
            verdict = replace(verdict, certificate_error=max(verdict.certificate_error, largest(flaw)))
        state = {**iterate.state, "precision.is_flat": np.array(is_flat)}
        yield replace(iterate, state=state, verdict=verdict)


def _follow(form: ConicForm, rounding: Rounding, method: Method, tol: float, resume: State | None) -> Path:
    data = _MovedData(form, rounding, tol, resume or {})
    while (yield from _attempt(data, method(data.form(), resume))):
        resume = None


def _attempt(data: "_MovedData", path: Path) -> Generator[Iterate, None, bool]:
    """Follows one path, and says whether another must follow it."""
    for iterate in path:
        state = {**iterate.state, **data.state()}
        verdict = iterate.verdict and data.judged(iterate.verdict)
        yield replace(iterate, state=state, verdict=verdict)
        if iterate.verdict:
            return verdict is None
    return False


class _MovedData:
    """The data, and the certificates that they have been moved to remove."""

    def __init__(self, original: ConicForm, rounding: Rounding, tol: float, state: State) -> None:
        self._original, self._tol = original, tol
        self._checker = Checker(original, equilibrate(original))
        self._uncertainty, self._reconciled = Uncertainty(original, rounding), reconcile(original)
        self._is_single = max(part.max(initial=0) for part in vars(rounding).values()) <= rounding_of(
            EPSILONS["float32"]
        )
        self._duals = list(state.get("precision.duals", []))
        self._rays = list(state.get("precision.rays", []))
        self._is_exact = bool(state.get("precision.is_exact", False))

    def state(self) -> State:
        return {
            "precision.duals": np.array(self._duals),
            "precision.rays": np.array(self._rays),
            "precision.is_exact": np.array(self._is_exact),
        }

    def form(self) -> ConicForm:
        if self._is_exact:
            return self._original
        form, units = self._reconciled.form, self._checker.units
        h = self._moved(form.h, self._duals, self._uncertainty.of_rows(units.x))
        return replace(form, h=h, c=self._moved(form.c, self._rays, self._uncertainty.of_columns(units.z)))

    def judged(self, verdict: Verdict) -> Verdict | None:
        """The verdict on the original that follows from this one on `form()`, or None if `form()` changes."""
        if self._is_exact or not verdict.status.is_verdict:
            return verdict
        if self._moves_for(verdict):
            return None
        if self._reconciled.form is self._original and not self._duals and not self._rays:
            return verdict
        checked = self._on_original(verdict)
        self._is_exact = checked is None
        return checked

    def _moves_for(self, verdict: Verdict) -> bool:
        form, units, uncertainty = self._original, self._checker.units, self._uncertainty
        if verdict.status is Status.OPTIMAL or len(self._duals) + len(self._rays) >= MOST_MOVES:
            return False
        if verdict.ray is not None and _within(verdict.ray, form.c, uncertainty.of_columns(units.z)):
            self._rays.append(verdict.ray)
        elif verdict.z is not None and _within(verdict.z, form.h, uncertainty.of_rows(units.x)):
            self._duals.append(verdict.z)
        else:
            return False
        return True

    def _moved(self, values: Array, certificates: list[Array], room: Array) -> Array:
        """`values`, moved within `room` against each certificate in turn.

        All the room is used, except by the first move in half precision, where that would cost digits.
        """
        change = np.zeros(len(values))
        for k, certificate in enumerate(certificates):
            needed = -(certificate @ values) / (np.abs(certificate) @ room)
            share = 1.0 if k or self._is_single else min(1.0, MOVE_MARGIN * needed)
            change = np.clip(change + share * np.sign(certificate) * room, -room, room)
        return values + change

    def _on_original(self, verdict: Verdict) -> Verdict | None:
        x, z = verdict.x, verdict.z
        if verdict.status is Status.INFEASIBLE:
            proof = None if z is None else self._checker.infeasibility(z)
            return proof and replace(verdict, z=proof.vector, certificate_error=proof.error)
        if x is None or not self._explains_rows(x):
            return None
        if verdict.ray is not None:
            proof = self._checker.improving_ray(verdict.ray)
            return proof and replace(verdict, ray=proof.vector, certificate_error=proof.error)
        if z is None or not self._explains_columns(x, z):
            return None
        return replace(verdict, reason=verdict.reason + NOTE)

    def _explains_rows(self, x: Array) -> bool:
        """Oettli and Prager's test, on each combination of rows that was taken to vanish or was moved."""
        form, room, combinations = self._original, self._uncertainty.of_rows(x), self._reconciled.rows
        allowed = room + self._tol / 10 * (np.abs(form.h) + abs(form.G) @ np.abs(x))
        is_met = np.abs(combinations @ form.slack(x)) <= abs(combinations) @ allowed
        return bool(is_met.all()) and all(_within(z, form.h, room) for z in self._duals)

    def _explains_columns(self, x: Array, z: Array) -> bool:
        form, room, combinations = self._original, self._uncertainty.of_columns(z), self._reconciled.columns
        allowed = room + self._tol * (np.abs(form.c) + abs(form.G).T @ np.abs(z))
        is_met = np.abs(combinations @ form.dual_residual(x, z)) <= abs(combinations) @ allowed
        return bool(is_met.all()) and all(_within(ray, form.c, room) for ray in self._rays)


def _within(certificate: Array, values: Array, room: Array) -> bool:
    """Whether moving `values` by at most `room` can take away the certificate's margin."""
    return bool(-(certificate @ values) < np.abs(certificate) @ room)
