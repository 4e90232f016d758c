r"""
Learning through the solver
===========================

A planning program makes a decision each day, under that day's limits. We believe that it solves a linear
program, but we do not know how it values its two products. Can its decisions tell us?

A ``Layer`` is a CVXPY model that can be differentiated. So we can guess the values, compare the plans that
they lead to with those observed, and improve the guess by gradient descent. Each gradient is one more linear
system, solved by circuits like the rest. This demo uses autograd, which comes with PennyLane; JAX and PyTorch
work alike.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from scipy.optimize import linprog

from qipm_pl.cvxpy import Layer

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#777777"
rng = np.random.default_rng(1)

# %%
# The observations
# ----------------
#
# On each day, four random limits :math:`Ax \le b` cut a corner off the positive quadrant. The planner, played
# by SciPy, picks the best vertex for its secret values.


def random_day():
    angles = np.radians(np.array([10, 33, 57, 80]) + rng.uniform(-9, 9, size=4))
    return np.column_stack([np.cos(angles), np.sin(angles)]), np.full(4, rng.uniform(0.75, 1))


secret = np.array([0.45, 0.89])
days = [random_day() for _ in range(4)]
matrices, limits = map(np.array, zip(*days, strict=True))
observed = np.array([linprog(-secret, *day).x for day in days])

# %%
# The model as a layer
# --------------------
#
# The values and the limits are parameters. The limits have a leading axis of days, so one call plans them
# all. Only the direction of the values matters, so we describe them by an angle.

amounts = cp.Variable(2, nonneg=True)
values, A, b = cp.Parameter(2), cp.Parameter((4, 2)), cp.Parameter(4)
model = cp.Problem(cp.Maximize(values @ amounts), [A @ amounts <= b])
layer = Layer(model, [values, A, b], [amounts], device="qipm.sparse", tol=1e-4, seed=0)


def direction(angle):
    return qp.math.stack([qp.math.cos(angle), qp.math.sin(angle)], axis=-1)


def plans(angle, **options):
    (planned,) = layer(direction(angle), matrices, limits, **options)
    return planned


# %%
# Why smoothing is needed
# -----------------------
#
# The optimum of an LP sits at a vertex. A small change in the values does not move it, so its gradient is
# zero, and teaches nothing. With ``smoothing``, the layer returns a point of the central path instead, which
# moves whenever the values do. Here the batch is of angles, and they share the first day's limits.

degrees = np.linspace(2, 88, 24)
figure, ax = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
for smoothing, colour, style in [(0.0, GREY, "steps-mid"), (0.02, ORANGE, "default")]:
    (planned,) = layer(direction(np.radians(degrees)), *days[0], smoothing=smoothing)
    ax.plot(
        degrees, planned[:, 1], color=colour, drawstyle=style, linewidth=2, label=f"smoothing={smoothing:g}"
    )
ax.set(xlabel="angle of the values (degrees)", ylabel="planned amount of product 2")
ax.set_title("A staircase becomes a slope")
ax.legend(frameon=False)
plt.show()

# %%
# Gradient descent, cold and warm
# -------------------------------
#
# The loss is the mean squared distance between our plans and the observed ones. We start from a poor guess,
# and use one of PennyLane's own optimisers. We train twice: once with every solve starting cold, and once
# with each starting from the last step's answer.


def train(warm_start):
    def loss(angle):
        # The first step is cold in both runs, so that the second run learns nothing from the first.
        misses = plans(angle, smoothing=0.02, warm_start=warm_start and bool(losses)) - observed
        return qp.math.sum(misses**2) / len(days)

    optimiser = qp.GradientDescentOptimizer(stepsize=0.25)
    angles, losses, totals = [qp.numpy.array(np.radians(15))], [], [layer.resources.circuits]
    for _ in range(12):
        angle, value = optimiser.step_and_cost(loss, angles[-1])
        angles.append(angle)
        losses.append(value)
        totals.append(layer.resources.circuits)
    return np.array(angles), losses, np.diff(totals)


cold_angles, _, cold = train(warm_start=False)
angles, losses, warm = train(warm_start=True)

first, learned, true = angles[0], angles[-1], np.arctan2(secret[1], secret[0])
print(f"learned {np.degrees(learned):.1f} degrees; the secret is {np.degrees(true):.1f}")
print(f"circuits: {cold.sum()} cold, {warm.sum()} warm")

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
left.semilogy(losses, "o-", color=ORANGE)
left.set(title="Loss", xlabel="gradient step")
middle.plot(np.degrees(angles), "o-", color=ORANGE, label="our guess")
middle.axhline(np.degrees(true), color=BLUE, linestyle="--", label="the secret")
middle.set(title="Angle of the values (degrees)", xlabel="gradient step")
middle.legend(frameon=False)
right.plot(cold, "s-", color=GREY, label="cold")
right.plot(warm, "o-", color=ORANGE, label="warm")
right.set(title="Circuits, forward and backward", xlabel="gradient step", ylim=(0, None))
right.legend(frameon=False)
plt.show()

# %%
# Both runs take the same path. The smaller the steps become, the more a warm start saves.

assert np.allclose(angles, cold_angles, atol=1e-3)
assert warm.sum() < 0.75 * cold.sum()

# %%
# Checking the answer
# -------------------
#
# A whole range of values leads to the same vertices, so four decisions cannot fix the angle exactly. What we
# can ask is that, without smoothing, the learned values reproduce every decision.

before, after = plans(first), plans(learned)

figure, axes = plt.subplots(1, 4, figsize=(10, 3.2), sharey=True, layout="constrained")
rays = np.array([np.cos(sweep := np.linspace(0, np.pi / 2, 400)), np.sin(sweep)])
for k, (ax, (matrix, limit)) in enumerate(zip(axes, days, strict=True)):
    outline = np.column_stack([[0, 0], rays / (matrix @ rays / limit[:, None]).max(axis=0)])
    ax.fill(*outline, facecolor=(BLUE, 0.15), edgecolor=BLUE)
    ax.plot(*before[k], "X", color=GREY, markersize=9, label="first guess")
    ax.plot(*observed[k], "o", color="black", markerfacecolor="none", markersize=14, label="observed")
    ax.plot(*after[k], "o", color=ORANGE, label="learned")
    ax.set(title=f"day {k + 1}", xlabel="product 1", xlim=(0, 1.1), ylim=(0, 1.1), aspect="equal")
axes[0].set_ylabel("product 2")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
plt.show()

assert np.abs(before - observed).max() > 0.3
assert np.allclose(after, observed, atol=0.01)
