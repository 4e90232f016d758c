r"""
A semidefinite program, written in CVXPY
========================================

MaxCut asks for the split of a graph's vertices into two sides that cuts the most edges. It is NP-hard, but
it has a famous relaxation: give each vertex a unit vector :math:`v_i` in place of a side, and push the
vectors of neighbours apart. In the inner products :math:`X_{ij} = v_i \cdot v_j`, that is a semidefinite
program:

.. math::

    \max \sum_{(i, j) \in E} \frac{1 - X_{ij}}{2}
    \quad\text{subject to}\quad X_{ii} = 1,\quad X \succeq 0.

We write it in CVXPY, and hand it to the quantum solver. This demo needs the ``cvxpy`` extra.
"""

from itertools import product

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

from qipm_pl import plots
from qipm_pl.cvxpy import QIPM

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#777777"

edges = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (1, 4)]  # a house: a square under a roof

X = cp.Variable((5, 5), PSD=True)
relaxation = cp.Problem(cp.Maximize(sum(1 - X[i, j] for i, j in edges) / 2), [cp.diag(X) == 1])
bound = relaxation.solve(solver=QIPM(device="lightning.qubit", tol=1e-5, seed=0))
print(f"{relaxation.status}: no cut has more than {bound:.4f} edges")

# %%
# What ran
# --------
#
# Only the choice of solver differs from an ordinary CVXPY program. The full result, with its history and its
# cost, is among CVXPY's statistics.

result = relaxation.solver_stats.extra_stats
print(f"{result.iterations} steps with the {result.encoding} encoding")
print(result.resources)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
plots.convergence(result, left)
plots.cost(result, right)
plt.show()

# %%
# From vectors to a cut
# ---------------------
#
# A square root of :math:`X` gives the vectors back. Here they lie in a plane, so we can draw them. Goemans
# and Williamson's rounding then draws a random line through the origin, and lets it split the vertices.

eigenvalues, eigenvectors = np.linalg.eigh(X.value)
vectors = eigenvectors[:, -2:] * np.sqrt(eigenvalues[-2:])
assert np.allclose(vectors @ vectors.T, X.value, atol=1e-3)


def edges_cut(sides):
    return sum(sides[i] != sides[j] for i, j in edges)


normals = np.random.default_rng(0).normal(size=(10, 2))
normal = max(normals, key=lambda normal: edges_cut(vectors @ normal > 0))
sides = vectors @ normal > 0

figure, (left, right) = plt.subplots(1, 2, figsize=(8.5, 4.2), layout="constrained")
left.add_patch(plt.Circle((0, 0), 1, fill=False, color=GREY, linewidth=0.6))
left.axline((0, 0), (-normal[1], normal[0]), color="black", linestyle="--")
for vector in vectors:
    left.plot([0, vector[0]], [0, vector[1]], color=GREY)
left.set(title="The vectors, and a random line", xlim=(-1.2, 1.2), ylim=(-1.2, 1.2))

house = np.array([[0, 1], [0.7, 0.3], [0.7, -1], [-0.7, -1], [-0.7, 0.3]])
for i, j in edges:
    style = (
        {"color": "black", "linewidth": 2.5} if sides[i] != sides[j] else {"color": GREY, "linestyle": ":"}
    )
    right.plot(*house[[i, j]].T, **style)
right.set(title=f"The cut: {edges_cut(sides)} of {len(edges)} edges", xlim=(-1.2, 1.2), ylim=(-1.2, 1.2))

for ax, places in [(left, vectors), (right, house)]:
    ax.scatter(*places.T, s=450, c=np.where(sides, ORANGE, BLUE), zorder=3)
    for vertex, place in enumerate(places):
        ax.text(*place, vertex, color="white", weight="bold", ha="center", va="center")
    ax.set_aspect("equal")
    ax.axis("off")
plt.show()

# %%
# Checking the answer
# -------------------
#
# A classical solver finds the same bound. No cut can exceed it, so ours is the best, as a search of all 32
# splits confirms.

assert relaxation.status == "optimal"
assert np.isclose(bound, relaxation.solve(solver=cp.CLARABEL), rtol=1e-4)
assert edges_cut(sides) == int(bound) == max(map(edges_cut, product([False, True], repeat=5)))
