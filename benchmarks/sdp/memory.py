"""How the memory of a solve in Kronecker factors grows with the order, and what the guard expects.

    python -m benchmarks.sdp.memory

It is the peak of what a solve allocates up to its third circuit, with no room for deflated directions.
"""

import tracemalloc

import qipm_pl as qipm
from benchmarks.common import measure
from benchmarks.sdp.problems import maxcut, theta
from qipm_pl.problems.size import needed_memory

ORDERS = (50, 100, 200, 350, 500)


def rows():
    options = {
        "device": "qipm.sparse",
        "encoding": "kronecker",
        "seed": 0,
        "deflation": 0.0,
        "max_circuits": 3,
    }
    qipm.solve(maxcut(100), **options)  # loads what is imported on first use
    for family in (maxcut, theta):
        for order in ORDERS:
            form = family(order)
            tracemalloc.start()
            qipm.solve(form, **options)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            cells = [f"{peak / 1e6:.1f}", f"{peak / (order**2 + form.G.nnz):.0f}"]
            cells += [f"{needed_memory(form, in_factors) / 1e6:,.0f}" for in_factors in (True, False)]
            print(f"| {family.__name__} | {order} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    print(
        "| Problem | Order | Peak MB | Bytes over n² + nonzeros | The guard's MB | The same, multiplied out |"
    )
    print("|---" * 6 + "|", flush=True)
    measure.isolated(rows)
