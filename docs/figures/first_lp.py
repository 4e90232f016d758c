"""Draws the README's figure: python docs/figures/first_lp.py"""

from pathlib import Path

import matplotlib.pyplot as plt

import qipm_pl as qipm
from qipm_pl import plots

problem = qipm.LP([4, 5], A_ub=[[1, 2], [3, 2], [-1, 2], [1, -1]], b_ub=[10, 18, 6, 4], maximize=True)
result = qipm.solve(problem, device="lightning.qubit", seed=0)

figure, (left, right) = plt.subplots(1, 2, figsize=(8.4, 3.3), layout="constrained")
plots.path(result, left)
plots.convergence(result, right)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=150)
