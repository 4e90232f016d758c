"""Gives an iterate of a version 1 checkpoint the presolve in which it was written."""

from collections.abc import Mapping

import numpy as np

from qipm_pl.cones import Zero
from qipm_pl.core.arrays import Array, largest
from qipm_pl.core.iterates import Iterate
from qipm_pl.presolve.rules import Presolved
from qipm_pl.problems.conic import ConicForm
from qipm_pl.storage.migrations.version_1.rules import presolve

AGREEMENT = 1e-8


def upgraded_state(original: ConicForm, iterate: Iterate) -> Mapping[str, Array]:
    """The state of the default method, complete with its presolve."""
    (presolved, objective_unit), state = presolve(original), iterate.state
    if not _agrees(original, presolved, iterate):
        state = {**state, **_rebuilt(original, presolved, objective_unit, iterate)}
    return {**state, **presolved.state}


def _agrees(original: ConicForm, presolved: Presolved, iterate: Iterate) -> bool:
    """Whether the stored coordinates lead back to the stored point of the user's problem."""
    state, units = iterate.state, presolved.postsolve.outer_units
    if (len(state["x"]), len(state["z"])) != (len(presolved.form.c), len(presolved.form.h)):
        return False
    x, z = presolved.restore(state["x"] / state["tau"], state["z"] / state["tau"])
    stored = np.append(iterate.x, iterate.z if original.c.any() else z) / units
    return largest(np.append(x, z) / units - stored) <= AGREEMENT * largest(stored)


def _rebuilt(
    original: ConicForm, presolved: Presolved, objective_unit: float, iterate: Iterate
) -> dict[str, Array]:
    """The point in these coordinates, when another machine's rounding broke a tie in presolve another way.

    The user's x and z are the same in any coordinates. The slacks are not stored in the user's terms, so they
    come from x, and both they and the duals are moved into the cone by about the mean complementarity.
    """
    form, postsolve, state = presolved.form, presolved.postsolve, iterate.state
    tau, variables, cone = float(state["tau"]), len(form.c), form.cone
    mu = float(state["s"] @ state["z"] + tau * state["kappa"]) / (cone.degree + 1)
    G, equal = form.G.toarray(), cone.rows_of(Zero)
    places = postsolve.places[variables:]
    rows, z_units = (
        places - len(original.c),
        postsolve.inner_units[variables:] * postsolve.outer_units[places],
    )

    def inside(v: Array) -> Array:
        v = np.where(equal, 0.0, v)
        return v + (mu + cone.violation(v, np.ones(len(v)))) * cone.identity()

    # Other dependent columns or equalities may have been dropped, so x and the equalities' duals are fitted.
    slack = original.slack(iterate.x)[rows] * z_units / objective_unit
    x = tau * np.linalg.lstsq(G, form.h - slack)[0]
    z = inside(tau * iterate.z[rows] / z_units)
    z[equal] = np.linalg.lstsq(G[equal].T, -G.T @ z - (0 if "ray" in state else tau) * form.c)[0]
    return {"x": x, "s": inside(tau * form.h - G @ x), "z": z}
