"""Writes models through one real modelling tool. `writers.py` runs this for each tool and style of file.

    python -m benchmarks.formats.writer_tools TOOL STYLE FOLDER

It reads FOLDER/models.json and writes FOLDER/K.STYLE for model K. It imports only that tool, because
some of them bring their own HiGHS and cannot share a process.
"""

import json
import sys
from math import inf, isfinite
from pathlib import Path

NOT_INSTALLED = 3


def highs(model, path, style):
    import highspy

    lp = highspy.Highs()
    lp.silent()
    for k, (name, cost, lower, upper) in enumerate(model["columns"]):
        lp.addCol(cost, lower, upper, 0, [], [])
        lp.passColName(k, name)
    for k, (name, terms, lower, upper) in enumerate(model["rows"]):
        lp.addRow(lower, upper, len(terms), [j for j, _ in terms], [value for _, value in terms])
        lp.passRowName(k, name)
    lp.changeObjectiveOffset(model["constant"])
    lp.changeObjectiveSense(highspy.ObjSense.kMaximize if model["maximize"] else highspy.ObjSense.kMinimize)
    if entries := sorted((i, j, value) for i, j, value in model["squares"]):
        count = len(model["columns"])
        starts = [sum(i < k for i, _, _ in entries) for k in range(count)]
        _, rows, values = zip(*entries, strict=True)
        lp.passHessian(count, len(entries), highspy.HessianFormat.kTriangular, starts, rows, values)
    lp.writeModel(path)


def pulp(model, path, style):
    import pulp

    lp = pulp.LpProblem("model", pulp.LpMaximize if model["maximize"] else pulp.LpMinimize)
    x = [lp.add_variable(name, *_or_none(lower, upper)) for name, _, lower, upper in model["columns"]]
    lp += pulp.lpSum(_objective(model, x))
    for name, terms, sense, limit in _one_sided(model):
        lp += _compare(pulp.lpSum(value * x[j] for j, value in terms), sense, limit), name
    if style == "lp":
        lp.writeLP(path)
    else:
        lp.writeMPS(path, with_objsense=style == "objsense.mps")


def cbc(model, path, style):
    import mip

    lp = mip.Model(solver_name="CBC")
    lp.verbose = 0
    x = [lp.add_var(name, lower, upper) for name, _, lower, upper in model["columns"]]
    for name, terms, sense, limit in _one_sided(model):
        if terms:
            lp.add_constr(_compare(mip.xsum(value * x[j] for j, value in terms), sense, limit), name)
    lp.objective = (mip.maximize if model["maximize"] else mip.minimize)(mip.xsum(_objective(model, x)))
    lp.write(path)
    for renamed in Path(path).parent.glob(f"{Path(path).name}.*"):  # CBC appends .mps.gz
        renamed.rename(path)


def pyomo(model, path, style):
    import pyomo.environ as pe

    lp = pe.ConcreteModel()
    bounds = {name: _or_none(lower, upper) for name, _, lower, upper in model["columns"]}
    lp.x = pe.Var(list(bounds), bounds=bounds)
    x = list(lp.x.values())
    lp.cost = pe.Objective(expr=sum(_objective(model, x)), sense=-1 if model["maximize"] else 1)
    lp.row = pe.Constraint(pe.Any)
    for name, terms, lower, upper in model["rows"]:
        if terms:
            body, (lower, upper) = sum(value * x[j] for j, value in terms), _or_none(lower, upper)
            lp.row[name] = body == lower if lower == upper else (lower, body, upper)
    lp.write(path, io_options={"symbolic_solver_labels": style.startswith("named")})


def ortools(model, path, style):
    from ortools.linear_solver import pywraplp

    lp = pywraplp.Solver.CreateSolver("GLOP")
    x = [lp.NumVar(lower, upper, name) for name, _, lower, upper in model["columns"]]
    for name, terms, lower, upper in model["rows"]:
        row = lp.Constraint(lower, upper, name)
        for j, value in terms:
            row.SetCoefficient(x[j], value)
    (lp.Maximize if model["maximize"] else lp.Minimize)(sum(_objective(model, x)))
    text = lp.ExportModelAsLpFormat(False) if style == "lp" else lp.ExportModelAsMpsFormat(False, False)
    Path(path).write_text(text, "utf-8")


def glpk(model, path, style):
    import swiglpk as g

    def kind(lower, upper):
        kinds = [g.GLP_FR, g.GLP_LO, g.GLP_UP, g.GLP_FX if lower == upper else g.GLP_DB]
        return kinds[isfinite(lower) + 2 * isfinite(upper)]

    g.glp_term_out(g.GLP_OFF)
    lp = g.glp_create_prob()
    g.glp_set_obj_dir(lp, g.GLP_MAX if model["maximize"] else g.GLP_MIN)
    g.glp_set_obj_coef(lp, 0, model["constant"])
    for name, cost, lower, upper in model["columns"]:
        k = g.glp_add_cols(lp, 1)
        g.glp_set_col_name(lp, k, name)
        g.glp_set_col_bnds(lp, k, kind(lower, upper), lower, upper)
        g.glp_set_obj_coef(lp, k, cost)
    for name, terms, lower, upper in model["rows"]:
        k = g.glp_add_rows(lp, 1)
        g.glp_set_row_name(lp, k, name)
        g.glp_set_row_bnds(lp, k, kind(lower, upper), lower, upper)
        places, values = g.intArray(len(terms) + 1), g.doubleArray(len(terms) + 1)
        for place, (j, value) in enumerate(terms, 1):
            places[place], values[place] = j + 1, value
        g.glp_set_mat_row(lp, k, len(terms), places, values)
    if style == "lp":
        g.glp_write_lp(lp, None, path)
    else:
        g.glp_write_mps(lp, g.GLP_MPS_DECK if style == "fixed.mps" else g.GLP_MPS_FILE, None, path)
    g.glp_delete_prob(lp)


def gurobi(model, path, style):
    import gurobipy

    with gurobipy.Env(params={"OutputFlag": 0}) as environment, gurobipy.Model(env=environment) as lp:
        x = [lp.addVar(lower, upper, name=name) for name, _, lower, upper in model["columns"]]
        for name, terms, lower, upper in model["rows"]:
            body = gurobipy.LinExpr([(value, x[j]) for j, value in terms])
            # A range adds a variable, which an MPS file may rename so that the comparison cannot find it.
            if -inf < lower < upper < inf and style == "lp":
                lp.addRange(body, lower, upper, name)
            else:
                for k, side in enumerate(_sides(lower, upper)):
                    lp.addLConstr(body, *side, name + "_upper" * k)
        lp.setObjective(sum(_objective(model, x)), -1 if model["maximize"] else 1)
        lp.write(path)


def cplex(model, path, style):
    import cplex

    with cplex.Cplex() as lp:
        for silence in (lp.set_log_stream, lp.set_warning_stream, lp.set_results_stream):
            silence(None)
        names, costs, lower, upper = map(list, zip(*model["columns"], strict=True))
        lp.variables.add(costs, lower, upper, names=names)
        for name, terms, lower, upper in model["rows"]:
            (sense, limit), *other = _sides(lower, upper)
            kind, width = ("R", upper - lower) if other else ({"<": "L", ">": "G", "=": "E"}[sense], 0)
            body = [[j for j, _ in terms], [value for _, value in terms]]
            lp.linear_constraints.add([body], kind, [limit], [width], [name])
        lp.objective.set_offset(model["constant"])
        lp.objective.set_sense(-1 if model["maximize"] else 1)
        for entry in model["squares"]:
            lp.objective.set_quadratic_coefficients(*entry)
        lp.write(path)


def scip(model, path, style):
    import pyscipopt

    lp = pyscipopt.Model()
    lp.hideOutput()
    x = [lp.addVar(name, "C", *_or_none(lower, upper), cost) for name, cost, lower, upper in model["columns"]]
    for name, terms, lower, upper in model["rows"]:
        body = pyscipopt.quicksum(value * x[j] for j, value in terms)
        lp.addCons(pyscipopt.ExprCons(body, *_or_none(lower, upper)), name)
    lp.addObjoffset(model["constant"])
    if model["maximize"]:
        lp.setMaximize()
    lp.writeProblem(path, verbose=False)


TOOLS = {
    highs: ["lp", "mps"],
    pulp: ["lp", "mps", "objsense.mps"],
    cbc: ["lp", "mps"],
    pyomo: ["lp", "named.lp", "mps", "named.mps"],
    ortools: ["lp", "mps"],
    glpk: ["lp", "mps", "fixed.mps"],
    gurobi: ["lp", "mps"],
    cplex: ["lp", "mps"],
    scip: ["lp", "mps"],
}


def _objective(model, x):
    """Its terms. `squares` lists the upper triangle of P in x'Px / 2."""
    yield from (cost * x[k] for k, (_, cost, _, _) in enumerate(model["columns"]))
    yield from ((value / 2 if i == j else value) * x[i] * x[j] for i, j, value in model["squares"])
    yield model["constant"]


def _or_none(*limits):
    return tuple(limit if isfinite(limit) else None for limit in limits)


def _sides(lower, upper):
    sides = [("=", lower)] if lower == upper else [(">", lower), ("<", upper)]
    return [(sense, limit) for sense, limit in sides if isfinite(limit)]


def _one_sided(model):
    for name, terms, lower, upper in model["rows"]:
        for k, (sense, limit) in enumerate(_sides(lower, upper)):
            yield name + "_upper" * k, terms, sense, limit


def _compare(body, sense, limit):
    return body == limit if sense == "=" else body <= limit if sense == "<" else body >= limit


def main(tool, style, folder):
    write = next(write for write in TOOLS if write.__name__ == tool)
    for k, model in enumerate(json.loads(Path(folder, "models.json").read_text())):
        path = Path(folder, f"{k}.{style}")
        try:
            write(model, str(path), style)
        except ImportError:
            sys.exit(NOT_INSTALLED)
        except Exception as refusal:
            path.unlink(missing_ok=True)
            print(f"{path.name}: {refusal!r}", file=sys.stderr)


if __name__ == "__main__":
    main(*sys.argv[1:])
