"""What advancing together buys on each device: python -m benchmarks.speed.batches [DEVICE...]

It takes one cold training step of `benchmarks.speed.training`, with the members in turn and together.
"""

import sys
import time
from unittest.mock import patch

import cvxpy as cp
import pennylane as qp

from benchmarks.speed.training import VARIABLES, problem
from qipm_pl.cvxpy import Layer


def step(device, together, members=None):
    P, G, h, costs, wanted = problem(0)
    x, c = cp.Variable(VARIABLES), cp.Parameter(VARIABLES)
    model = cp.Problem(cp.Minimize(cp.quad_form(x, P) / 2 + c @ x), [G @ x <= h, cp.sum(x) == 1, x >= 0])
    layer, started = Layer(model, [c], [x], device=device, seed=0), time.process_time()
    with patch("qipm_pl.autodiff.batches.sharing_pays", lambda _: together):
        qp.grad(lambda own: qp.math.sum((layer(own)[0] - wanted[:members]) ** 2))(
            qp.numpy.array(costs[:members])
        )
    return layer.resources, time.process_time() - started


if __name__ == "__main__":
    print("| Device | Members | Circuits | Jobs | Processor seconds |\n" + "|---" * 5 + "|")
    for device in sys.argv[1:] or ["lightning.qubit", "qipm.sparse"]:
        step(device, False, members=1)  # This loads and compiles what the device needs.
        for together in (False, True):
            spent, seconds = step(device, together)
            order = "together" if together else "in turn"
            print(f"| `{device}` | {order} | {spent.circuits} | {spent.jobs} | {seconds:.1f} |", flush=True)
