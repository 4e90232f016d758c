"""The solves behind the files in tests/release. They use only what the first release offered."""

import numpy as np

import qipm_pl as qipm

EMULATOR = "qipm.spectral"
ROWS = [[1, 2, 3], [3, 1, 1]]
FREE = (None, None)

PROBLEMS = {
    "plain": lambda: qipm.LP([3, 5], [[1, 0], [0, 2], [3, 2]], [4, 12, 18], maximize=True),
    "substitution": lambda: qipm.LP(
        [-1, -1, 0, -1, 0, 1],
        [[1, 2, 3, 0, 0, 1]],
        [8],
        [[0, 0, 1, -1, 0, 0], [3, 1, 0, 1, 1, 0]],
        [0, 5],
        bounds=[(0, None)] * 5 + [(2, 2)],
    ),
    "parallel_rows": lambda: qipm.LP(
        [-1, -1, -1], [*ROWS, [0, 0, 0], [2, 4, 6], [1, 1, -2], [-2, -2, 4]], [6, 5, 1, 13, 1, -2]
    ),
    "dependent_rows": lambda: qipm.LP(
        [4, 6, 9, 5, 3, 8, 7, 2, 1],
        A_eq=np.vstack([np.kron(np.eye(3), np.ones(3)), np.kron(np.ones(3), np.eye(3))]),
        b_eq=[3, 4, 5, 6, 2, 4],
    ),
    "dependent_columns": lambda: qipm.LP(
        [1, 2, 3], [[-1, -1, -2], [1, -2, -1], [-3, 1, -2], [1, 3, 4]], [-1, 2, 3, 9], bounds=FREE
    ),
    "unbounded": lambda: qipm.LP(
        [-1, -1, 1, 1], [[1, -1, 0, 0], [-1, 0.9, 1, 0], [0, 0, -1, -2], [0, 0, 1, 2.1]], [1, -3, -7, 7.01]
    ),
    "infeasible": lambda: qipm.LP([1, 1, 1], [*ROWS, [-1, -1, -1]], [6, 5, -3.42]),
    "sdp": lambda: qipm.SDP([1, 2], [np.diag([1.0, 0]), np.diag([0.0, 1])], [[0, -1], [-1, 0]]),
    "badly_scaled": lambda: qipm.LP(
        [3e3, 5e-2], [[1e4, 0], [0, 2e-3], [3e5, 2]], [4e1, 12, 18e3], maximize=True
    ),
}

SHORT_STEP = {"method": "short-step", "tol": 1e-2}
# For each checkpoint: its problem, the step at which the release stopped, and the options of the solve.
CHECKPOINTS = {
    **{f"{name}-dilation": (name, 2, {"encoding": "dilation"}) for name in PROBLEMS},
    **{f"{name}-classical": (name, 2, {"classical": True}) for name in PROBLEMS},
    "plain-start": ("plain", 0, {"classical": True}),
    "plain-finished": ("plain", 100, {"encoding": "dilation"}),
    "unbounded-with-ray": ("unbounded", 5, {"classical": True}),
    "plain-qram": ("plain", 2, {"encoding": "qram"}),
    "sdp-qram": ("sdp", 2, {"encoding": "qram"}),
    "sdp-short-step-qram": ("sdp", 2, {**SHORT_STEP, "encoding": "qram"}),
    "plain-short-step-dilation": ("plain", 2, {**SHORT_STEP, "encoding": "dilation"}),
    **{
        f"{name}-short-step-classical": (name, 6, {**SHORT_STEP, "classical": True})
        for name in ("sdp", "substitution", "dependent_rows", "dependent_columns", "badly_scaled")
    },
}
SOLUTIONS = ("plain", "infeasible", "unbounded", "sdp")


def sweep(output, **options):
    problems = {name: PROBLEMS[name]() for name in ("plain", "infeasible", "sdp")}
    return qipm.sweep(problems, EMULATOR, 0, {"tol": [1e-3, 1e-6]}, output=output, workers=1, **options)
