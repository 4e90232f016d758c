"""What keeps a model from being a layer, by name."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
from cvxpy.problems.problem_form import ProblemForm
from cvxpy.reductions.solvers.solver import expand_cones

from qipm_pl.cvxpy.solver import QIPM
from qipm_pl.errors import InputError

CONE_NAMES = {"ExpCone": "the exponential cone", "PowCone3D": "a power cone", "PowConeND": "a power cone"}


def require_layer(model: Any, parameters: Any, variables: Any) -> None:
    if not isinstance(model, cp.Problem):
        raise InputError(
            f"a Layer needs a cvxpy.Problem, not {type(model).__name__}; for our own problems use argmin"
        )
    for name, leaves, kind in [
        ("parameters", parameters, cp.Parameter),
        ("variables", variables, cp.Variable),
    ]:
        if not (isinstance(leaves, list | tuple) and all(isinstance(leaf, kind) for leaf in leaves)):
            raise InputError(f"{name} must be a list of cvxpy.{kind.__name__} objects")
    _require_own_leaves(model, parameters, variables)
    _require_rules(model)
    _require_cones(model)


def _require_own_leaves(model: Any, parameters: Sequence[Any], variables: Sequence[Any]) -> None:
    listed, own = [leaf.id for leaf in parameters], {leaf.id for leaf in model.parameters()}
    if missing := [leaf for leaf in model.parameters() if leaf.id not in listed]:
        raise InputError(f"parameters must list all of the model's; add {_names(missing)}")
    if extra := [leaf for leaf in parameters if leaf.id not in own or listed.count(leaf.id) > 1]:
        raise InputError(f"parameters must list each of the model's once, and no other; see {_names(extra)}")
    if not (variables and model.variables()):
        raise InputError("variables must list at least one of the model's variables")
    duals = [dual for constraint in model.constraints for dual in constraint.dual_variables]
    known = {leaf.id for leaf in [*model.variables(), *duals]}
    if strangers := [leaf for leaf in variables if leaf.id not in known]:
        raise InputError(
            f"variables must be the model's own or its constraints' duals, not {_names(strangers)}"
        )


def _require_rules(model: Any) -> None:
    if whole := [
        leaf for leaf in model.variables() if leaf.attributes["boolean"] or leaf.attributes["integer"]
    ]:
        raise InputError(f"the model has integer variables ({_names(whole)}); a layer needs a convex model")
    parts = [model.objective, *model.constraints]
    if finite := [part for part in parts if isinstance(part, cp.FiniteSet)]:
        raise InputError(f"the model is discrete, because of: {finite[0]}; a layer needs a convex model")
    if not model.is_dcp():
        culprit = next((part for part in parts if not part.is_dcp()), "a variable's bounds")
        raise InputError(f"the model is not DCP, because of: {culprit}; a layer needs a convex model")
    if not _is_dpp(model):
        culprit = next((part for part in parts if not _is_dpp(_alone(part, model))), "a variable's bounds")
        raise InputError(
            f"the model is not DPP, because of: {culprit}; "
            "give each product or function of parameters a parameter of its own"
        )


def _require_cones(model: Any) -> None:
    if lacking := _lacking_cones(model):
        parts = [model.objective, *model.constraints]
        culprit = next((part for part in parts if _lacking_cones(_alone(part, model))), model)
        raise InputError(
            f"the model needs {' and '.join(lacking)}, because of: {culprit}; "
            "a layer takes linear, quadratic, second-order cone and semidefinite models"
        )


def _lacking_cones(model: Any) -> list[str]:
    ours = frozenset(QIPM.SUPPORTED_CONSTRAINTS)
    cones = expand_cones(ProblemForm(model).cones(quad_obj=True).copy(), ours)[0]
    return sorted(
        f"{CONE_NAMES.get(cone.__name__, 'another cone')} ({cone.__name__})" for cone in cones - ours
    )


def _is_dpp(model: Any) -> bool:
    """The objective may have a parameter as its matrix, since it is passed on as it is."""
    return bool(model.is_dpp(quad_form_dpp="qp"))


def _alone(part: Any, model: Any) -> Any:
    return cp.Problem(part) if part is model.objective else cp.Problem(cp.Minimize(0), [part])


def _names(leaves: Sequence[Any]) -> str:
    return ", ".join(dict.fromkeys(leaf.name() for leaf in leaves))
