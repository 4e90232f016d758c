"""What each hook into PennyLane and lightning buys: python -m benchmarks.speed.hooks FILE [DEVICE]

It solves the problem with every hook, with each left out and with none, in turns. The best times count.
"""

import sys
import time

import qipm_pl as qipm
from qipm_pl.circuits import hooks

EVERY, TURNS = frozenset(hooks.IN_USE), 5


def seconds(problem, device, left_out):
    hooks.IN_USE, started = EVERY - left_out, time.process_time()
    assert qipm.solve(problem, device, seed=0).status == "optimal"
    return time.process_time() - started


if __name__ == "__main__":
    problem, device = qipm.read(sys.argv[1]), (*sys.argv[2:], "lightning.qubit")[0]
    choices = [set(), *({name} for name in sorted(EVERY)), EVERY]
    turns = [[seconds(problem, device, left_out) for left_out in choices] for _ in range(TURNS)]
    base, *others = map(min, zip(*turns, strict=True))
    print(f"with every hook: {base:.2f} processor seconds")
    for left_out, taken in zip(choices[1:], others, strict=True):
        print(f"without {', '.join(sorted(left_out))}: {taken / base:.2f} times")
