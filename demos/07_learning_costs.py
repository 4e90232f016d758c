r"""
Learning through the solver
===========================

A planning program makes a decision each day, under that day's limits. We believe that it solves a linear
program, but we do not know how it values its two products. Can its decisions tell us?

``qipm.argmin`` is a solve that can be differentiated. So we can guess the values, compare the plans that they
lead to with those observed, and improve the guess by gradient descent. Each gradient is one more linear
system, solved by circuits like the rest. This demo uses autograd, which comes with PennyLane; JAX and PyTorch
work alike.
"""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from scipy.optimize import linprog

import qipm_pl as qipm

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#777777"
rng = np.random.default_rng(1)
options = {"device": "qipm.sparse", "tol": 1e-4, "seed": 0}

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
observed = np.array([linprog(-secret, *day).x for day in days])

# %%
# Why smoothing is needed
# -----------------------
#
# The optimum of an LP sits at a vertex. A small change in the values does not move it, so its gradient is
# zero, and teaches nothing. With ``smoothing``, ``argmin`` returns a point of the central path instead, which
# moves whenever the values do. Only the direction of the values matters, so we describe them by an angle.


def plan(angle, day, smoothing=0.0):
    values = qp.math.stack([qp.math.cos(angle), qp.math.sin(angle)])
    return qipm.argmin(qipm.LP(values, *day, maximize=True), smoothing=smoothing, **options)


degrees = np.linspace(2, 88, 24)
figure, ax = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
for smoothing, colour, style in [(0.0, GREY, "steps-mid"), (0.02, ORANGE, "default")]:
    amounts = [plan(angle, days[0], smoothing)[1] for angle in np.radians(degrees)]
    ax.plot(degrees, amounts, color=colour, drawstyle=style, linewidth=2, label=f"smoothing={smoothing:g}")
ax.set(xlabel="angle of the values (degrees)", ylabel="planned amount of product 2")
ax.set_title("A staircase becomes a slope")
ax.legend(frameon=False)
plt.show()

# %%
# Gradient descent
# ----------------
#
# The loss is the mean squared distance between our plans and the observed ones. We start from a poor guess,
# and use one of PennyLane's own optimisers.


def loss(angle):
    misses = [
        plan(angle, day, smoothing=0.02) - decision for day, decision in zip(days, observed, strict=True)
    ]
    return qp.math.sum(qp.math.stack(misses) ** 2) / len(days)


optimiser = qp.GradientDescentOptimizer(stepsize=0.25)
angles, losses = [qp.numpy.array(np.radians(15), requires_grad=True)], []
for _ in range(10):
    angle, value = optimiser.step_and_cost(loss, angles[-1])
    angles.append(angle)
    losses.append(value)

first, learned, true = float(angles[0]), float(angles[-1]), np.arctan2(secret[1], secret[0])
print(f"learned {np.degrees(learned):.1f} degrees; the secret is {np.degrees(true):.1f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
left.semilogy(losses, "o-", color=ORANGE)
left.set(title="Loss", xlabel="gradient step")
right.plot(np.degrees(angles), "o-", color=ORANGE, label="our guess")
right.axhline(np.degrees(true), color=BLUE, linestyle="--", label="the secret")
right.set(title="Angle of the values (degrees)", xlabel="gradient step")
right.legend(frameon=False)
plt.show()

# %%
# Checking the answer
# -------------------
#
# A whole range of values leads to the same vertices, so four decisions cannot fix the angle exactly. What we
# can ask is that, without smoothing, the learned values reproduce every decision.

before = np.array([plan(first, day) for day in days])
after = np.array([plan(learned, day) for day in days])

figure, axes = plt.subplots(1, 4, figsize=(10, 3.2), sharey=True, layout="constrained")
rays = np.array([np.cos(sweep := np.linspace(0, np.pi / 2, 400)), np.sin(sweep)])
for k, (ax, (A, b)) in enumerate(zip(axes, days, strict=True)):
    outline = np.column_stack([[0, 0], rays / (A @ rays / b[:, None]).max(axis=0)])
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
