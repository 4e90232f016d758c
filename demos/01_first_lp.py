r"""
A first linear program
======================

An interior point method walks through the inside of the feasible region, and finds the direction of each
step by solving a linear system. In ``qipm_pl``, PennyLane circuits solve those systems, and the answers are
read out with shots. Here we solve a problem small enough to draw, and then look at one of its circuits.

A workshop earns 4 for a chair and 5 for a table, and its plans must keep within four limits:

.. math::

    \begin{gathered}
    \max\; 4x + 5y \quad\text{subject to} \\
    x + 2y \le 10,\quad 3x + 2y \le 18, \\
    2y - x \le 6,\quad x - y \le 4,\quad x, y \ge 0.
    \end{gathered}

The arguments of ``LP`` are those of SciPy's ``linprog``.
"""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp

import qipm_pl as qipm
from qipm_pl import plots

problem = qipm.LP(
    c=[4, 5],
    A_ub=[[1, 2], [3, 2], [-1, 2], [1, -1]],
    b_ub=[10, 18, 6, 4],
    maximize=True,
    variable_names=["chairs", "tables"],
)
result = qipm.solve(problem, device="lightning.qubit", seed=0)
print(result)

# %%
# The steps
# ---------
#
# The result holds every iterate. The first steps cross the region, and the rest close in on the corner where
# the first two limits meet. The dotted lines join plans of equal profit.

plots.path(result, plt.subplots(figsize=(6.4, 4.4), layout="constrained")[1])
plt.show()

# %%
# Each step gains about one digit, and the last digit costs about as much as the first. The *degree* is about
# the number of times that a circuit applies the step's matrix, so it measures the circuit's depth. To watch
# these figures while a solve runs, pass ``progress=True``.

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
plots.convergence(result, left)
plots.cost(result, right)
plt.show()

# %%
# The circuit behind a step
# -------------------------
#
# The solver sends ordinary PennyLane circuits to an ordinary device. ``to_qnode`` returns any one of them as
# a QNode, which you can draw or run. This is the first circuit of the first step.

qnode = qipm.to_qnode(problem, step=1, circuit=0, encoding=result.encoding)
figure, ax = qp.draw_mpl(qnode, style="black_white", fontsize=20)()
plt.show()

probabilities = qnode()
kept = probabilities[len(probabilities) // 2 :].sum()  # the outcomes in which wire 0 is 1
print(f"the circuit takes {qnode.shots.total_shots:,} shots, and {kept:.0%} of them are kept")

# %%
# The step needs the solution of a linear system :math:`Mx = r`. For any number :math:`t`, the matrix
# :math:`[M \mid -r/t]` maps the vector :math:`(x, t)` to zero, so that vector is its *kernel*. The circuit
# finds the kernel in three parts:
#
# 1. The opening gates put a control wire in superposition, and a basis state on the wires below it.
# 2. The *kernel filter* applies the matrix several times, with phases in between, and so damps everything but
#    the kernel. Wire 0 flags the shots in which the filter has worked. The gates that apply the matrix are
#    built from its nonzero entries alone. That is the *sparse encoding*, which the result names above.
# 3. The closing gates interfere the filtered state with a known one, so that the counts reveal each
#    amplitude with its sign.
#
# One such circuit gives :math:`x` to about ten percent. The next two demos show how the filter is built, and
# how the missing digits are recovered.
#
# Checking the answer
# -------------------
#
# The best plan is 4 chairs and 3 tables. The duals are the worth of one more unit of each limit, and they
# prove the plan optimal: priced at the duals, the limits are worth exactly the profit.

prices = result.duals.inequalities
print("prices of the limits:", prices.round(4))

assert result.status == "optimal"
assert np.allclose(result.x, [4, 3], atol=1e-4)
assert np.isclose(prices @ problem.b_ub, 31, atol=1e-4)
assert 0.5 < kept < 1
