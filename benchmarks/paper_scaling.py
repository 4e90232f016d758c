"""The cost of short-step down to gap 1e-3 as n grows, beside the paper's bounds with their constants as 1.

Writes docs/figures/paper_scaling.png. The cost is in queries: encoding calls, summed over all shots.
"""

import math
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from paper_problems import centred, named, row

from qipm_pl.devices import Runner
from qipm_pl.ipm.short_step import geometry
from qipm_pl.ipm.short_step.inversion import InversionSolver
from qipm_pl.ipm.short_step.loop import short_step
from qipm_pl.ipm.short_step.options import Options

XI, GAP, SEEDS = 0.01, 1e-3, 3
ORDERS = {False: [2, 4, 8, 16, 32], True: [2, 3, 4, 6, 8]}
CURVES = {"measured": "o-", "the theorem's bound": "s--", "the bound on one step, at the delta used": "^:"}


def costs(n, semidefinite, seed):
    """The steps, then one total for each curve."""
    solver = InversionSolver(Runner("qipm.spectral", seed=seed))
    path = short_step(centred(n, n // 2, semidefinite, seed).conic(), solver, 1e-12, Options(xi=XI))
    entries, totals, before = n**2 if semidefinite else n, np.zeros(4), next(path)
    for iterate in path:
        figures, values = iterate.details, geometry.eigenvalues(before.state["dual"])
        kappa_of_y = max(values.max(), 1 / values.min()) ** 2
        solves = entries * figures["mu"] * figures["kappa"]
        theorem = solves * (kappa_of_y / XI) ** 2 * math.log(n / XI)
        one_step = solves / figures["delta"] ** 2 * math.log(n / figures["delta"])
        totals += [1, figures["queries"], theorem, one_step]
        if figures["duality_gap"] <= GAP:
            return totals
        before = iterate


if __name__ == "__main__":
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
    print("problem, steps, " + ", ".join(CURVES))
    for panel, (semidefinite, orders) in zip(panels, ORDERS.items(), strict=True):
        means = []
        for n in orders:
            means.append(np.exp(np.mean([np.log(costs(n, semidefinite, s)) for s in range(SEEDS)], axis=0)))
            row(named(n, n // 2, semidefinite), round(means[-1][0]), *means[-1][1:])
        print("exponents in n:", np.polyfit(np.log(orders), np.log(means), 1)[0].round(1))
        for (label, style), curve in zip(CURVES.items(), np.array(means).T[1:], strict=True):
            panel.loglog(orders, curve, style, label=label)
        panel.set(title="SDP" if semidefinite else "LP", xlabel="n")
        panel.set_xticks(orders, orders)
        panel.minorticks_off()
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("queries to gap 1e-3")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    target = Path(__file__).parents[1] / "docs" / "figures" / "paper_scaling.png"
    target.parent.mkdir(exist_ok=True)
    figure.savefig(target, dpi=110)
