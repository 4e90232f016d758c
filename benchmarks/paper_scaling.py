"""The cost of short-step down to gap 1e-3 as n grows, for both solvers, beside the paper's bounds.

Writes docs/figures/paper_scaling.png. The cost is in queries: encoding calls, summed over all shots. Exits
with 1 if a step of the filter solver costs more than 100 times the paper's bound on one step.
"""

import math
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from paper_problems import centred, named, row

from qipm_pl.circuits.readout.tomography import copies_for
from qipm_pl.devices import Runner
from qipm_pl.ipm.short_step import geometry
from qipm_pl.ipm.short_step.filtering import FilteringSolver
from qipm_pl.ipm.short_step.inversion import InversionSolver
from qipm_pl.ipm.short_step.loop import short_step
from qipm_pl.ipm.short_step.options import Options

XI, GAP, SEEDS, TARGET = 0.01, 1e-3, 3, 100
ORDERS = {False: [2, 4, 8, 16, 32], True: [2, 3, 4, 6, 8]}
CURVES = {"inversion": "o-", "filter": "D-", "the bound on one step": "^:", "the theorem's bound": "s--"}
TERMS = "shots, magnification squared, logarithm, mu kappa"


class BesideBounds:
    """Adds to each step's figures the paper's bounds, from the paper's own mu and kappa at that point."""

    def __init__(self, solver):
        self.solver, self.paper, self.steps = solver, InversionSolver(None), []

    def solve(self, system, accuracy):
        direction, circuits = self.solver.solve(system, accuracy), self.paper.circuits(system)
        n, delta, values = len(system.dual), direction.figures["delta"], geometry.eigenvalues(system.dual)
        mu_kappa = (
            sum(part.scale for part in vars(circuits.encodings).values()) * circuits.conditioning.whole.kappa
        )
        copies, logarithm = copies_for(2 * system.dual.size, delta), math.log(n / delta)
        dual_size = max(values.max(), 1 / values.min())
        bounds = {
            "paper_mu_kappa": mu_kappa,
            "paper_copies": copies,
            "logarithm": logarithm,
            "one_step": copies * mu_kappa * logarithm,
            "theorem": system.dual.size * mu_kappa * dual_size**4 * math.log(n / XI) / XI**2,
        }
        self.steps.append({**direction.figures, **bounds})
        return direction


def follow(solver_class, n, semidefinite, seed):
    """Each figure of the path, as an array over its steps."""
    solver = BesideBounds(solver_class(Runner("qipm.spectral", seed=seed)))
    for iterate in short_step(centred(n, n // 2, semidefinite, seed).conic(), solver, 1e-12, Options(xi=XI)):
        if iterate.details["duality_gap"] <= GAP:
            return {name: np.array([float(step[name]) for step in solver.steps]) for name in solver.steps[0]}


def terms(path):
    """For each step of the filter solver, the four factors whose product is its queries over the bound."""
    own = path["mu"] * path["kappa"]
    return np.column_stack(
        [
            path["queries"] / (path["degree"] * path["copies"]),
            path["copies"] / path["paper_copies"],
            path["degree"] / (own * path["logarithm"]),
            own / path["paper_mu_kappa"],
        ]
    )


def measure(n, semidefinite):
    """The geometric mean of each curve's total, and the filter's largest ratio to the bound on one step."""
    inverted, filtered = (
        [follow(solver, n, semidefinite, seed) for seed in range(SEEDS)]
        for solver in (InversionSolver, FilteringSolver)
    )
    totals = [
        [old["queries"].sum(), new["queries"].sum(), new["one_step"].sum(), new["theorem"].sum()]
        for old, new in zip(inverted, filtered, strict=True)
    ]
    factors = np.vstack([terms(path) for path in filtered])
    worst = factors[factors.prod(axis=1).argmax()]
    of_inversion = max((path["queries"] / path["one_step"]).max() for path in inverted)
    row(named(n, n // 2, semidefinite), of_inversion, np.median(factors.prod(axis=1)), worst.prod(), *worst)
    return np.exp(np.log(totals).mean(axis=0)), worst.prod()


if __name__ == "__main__":
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
    print(f"A step's queries over the bound: problem, inversion's worst, filter's median and worst; {TERMS}")
    largest = 0.0
    for panel, (semidefinite, orders) in zip(panels, ORDERS.items(), strict=True):
        means, ratios = zip(*(measure(n, semidefinite) for n in orders), strict=True)
        largest, exponents = max(largest, *ratios), np.polyfit(np.log(orders), np.log(means), 1)[0]
        print("exponents in n:", dict(zip(CURVES, exponents.round(1).tolist(), strict=True)))
        for (label, style), curve in zip(CURVES.items(), np.array(means).T, strict=True):
            panel.loglog(orders, curve, style, label=label)
        panel.set(title="SDP" if semidefinite else "LP", xlabel="n")
        panel.set_xticks(orders, orders)
        panel.minorticks_off()
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("queries to gap 1e-3")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    target = Path(__file__).parents[1] / "docs" / "figures" / "paper_scaling.png"
    target.parent.mkdir(exist_ok=True)
    figure.savefig(target, dpi=110)
    sys.exit(bool(largest > TARGET))
