"""Writers of MPS, LP and SDPA text, and a way to compare problems, for testing the readers."""

import numpy as np

from qipm_pl.problems.lp import LP


def numbers(problem):
    """Everything that defines a problem, in a form that `==` compares exactly."""
    if not isinstance(problem, LP):
        form = problem.conic()
        return problem.block_sizes, problem.c.tolist(), form.G.toarray().tolist(), form.h.tolist()
    return {
        "maximize": problem.maximize,
        "c": problem.c.tolist(),
        "constant": problem.constant,
        "A": problem.A.toarray().tolist(),
        "rows": list(zip(problem.row_lower.tolist(), problem.row_upper.tolist(), strict=True)),
        "bounds": list(zip(problem.lower.tolist(), problem.upper.tolist(), strict=True)),
    }


def write_mps(lp, fixed, rng):
    """`rng` chooses among the spellings that mean the same."""

    def card(kind, name, other="", value=None):
        number = "" if value is None else repr(float(value))
        if fixed:
            return f" {kind:2} {name:8}  {other:8}  {number:>12}"
        return " " + rng.choice([" ", "\t", "   "]).join(filter(None, [kind, name, other, number]))

    set_name = rng.choice(["", "set", "RHS"])
    rows, rhs, ranges = [card("N", "OBJ")], [card("", set_name, "OBJ", -lp.constant)], []
    for name, lower, upper in zip(lp.row_names, lp.row_lower, lp.row_upper, strict=True):
        width = upper - lower
        if width == 0:
            spellings = [("E", lower, None), ("L", lower, 0), ("G", lower, 0)]
        elif np.isfinite(width):
            spellings = [("E", lower, width), ("E", upper, -width), ("L", upper, -width), ("G", lower, width)]
        else:
            spellings = [("G", lower, None) if np.isfinite(lower) else ("L", min(upper, 1e30), None)]
        kind, value, extent = rng.choice(spellings)
        rows.append(card(kind, name))
        rhs.append(card("", set_name, name, value))
        ranges += [] if extent is None else [card("", set_name, name, extent)]
    columns, bounds = [], []
    for name, cost, entries, (lower, upper) in zip(
        lp.variable_names, lp.c, lp.A.toarray().T, lp.bounds, strict=True
    ):
        columns.append(card("", name, "OBJ", cost))
        for row, value in zip(lp.row_names, entries, strict=True):
            columns += [card("", rng.choice(["", name]) if fixed else name, row, value)] if value else []
        cards = [
            card("MI", set_name, name) if np.isinf(lower) else card("LO", set_name, name, lower),
            card("PL", set_name, name) if np.isinf(upper) else card("UP", set_name, name, upper),
        ]
        rng.shuffle(cards)
        if lower == upper:
            cards = [card("FX", set_name, name, lower)]
        bounds += [card("FR", set_name, name)] if np.isinf([lower, upper]).all() else cards
    sense = "OBJSENSE" + rng.choice([" ", "\n    "]) + ("MAX" if lp.maximize else "MIN")
    sections = [["NAME", sense, "ROWS"], rows, ["COLUMNS"], columns, ["RHS"], rhs, ["RANGES"], ranges]
    return "\n".join(line for section in [*sections, ["BOUNDS"], bounds, ["ENDATA"]] for line in section)


def write_lp(lp, rng):
    def terms(values, keep_zeros=False):
        return rng.choice([" ", "\n  ", ""]).join(
            f"{value:+} {name}"
            for value, name in zip(values, lp.variable_names, strict=True)
            if value or keep_zeros
        )

    lines = [rng.choice(["max", "MAXIMIZE"] if lp.maximize else ["Min", "minimise"])]
    lines += [
        f" obj: {terms(lp.c, keep_zeros=True)} {lp.constant:+}",
        rng.choice(["st", "Subject To", "s.t."]),
    ]
    for name, values, lower, upper in zip(
        lp.row_names, lp.A.toarray(), lp.row_lower, lp.row_upper, strict=True
    ):
        body = terms(values) or "0"
        spellings = [f"{lower} <= {body} <= {upper}", f"{upper} >= {body} >= {lower}"]
        spellings += [f"{body} = {lower}"] * int(lower == upper)
        spellings += [f"{body} < {upper}"] * int(np.isinf(lower)) + [f"{body} => {lower}"] * int(
            np.isinf(upper)
        )
        lines.append(f" {name}: {rng.choice(spellings)}")
    lines.append("Bounds")
    for name, (lower, upper) in zip(lp.variable_names, lp.bounds, strict=True):
        spellings = [f"{lower} <= {name} <= {upper}", f"{name} <= {upper}\n {name} >= {lower}"]
        spellings += [f"{name} free"] * int(np.isinf([lower, upper]).all())
        lines.append(" " + rng.choice(spellings))
    return "\n".join([*lines, "End"])


def write_sdpa(c, A, B, rng):
    """A and B hold one item a block, as `SDP` takes them."""

    def listed(items):
        opening, separator, closing = rng.choice([("", " ", ""), ("{", ",", "}"), ("(", ", ", ")")])
        return opening + separator.join(map(str, items)) + closing

    entries = []
    for block, (matrices, constant) in enumerate(zip(A, B, strict=True), 1):
        for number, matrix in enumerate([constant, *matrices]):
            full = np.diag(matrix) if matrix.ndim == 1 else matrix
            for i, j in zip(*np.triu_indices(len(full)), strict=True):
                if full[i, j] or i == j == 0:
                    places = rng.choice([{(i, j)}, {(j, i)}, {(i, j), (j, i)}])
                    entries += [
                        listed([number, block, row + 1, column + 1, full[i, j]]) for row, column in places
                    ]
    rng.shuffle(entries)
    sizes = [len(matrix) * (1 if matrix.ndim == 2 else -1) for matrix in B]
    return "\n".join(['"a comment', f"{len(c)} =mdim", str(len(B)), listed(sizes), listed(c), *entries])
