"""Count wrong and missing verdicts on random problems: python -m benchmarks.answers.verdicts [CASES]"""

import argparse
from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np

import qipm_pl as qipm
from benchmarks.common.families import KINDS, REWRITES, changed, random_lp, random_qp, random_sdp, rewritten
from benchmarks.common.references import reference

# For each family, the builder that a seed gets.
FAMILIES = {
    "linear": lambda seed: random_sdp if seed % 7 < 2 else random_lp,
    "quadratic": lambda seed: random_qp,
    "complex": lambda seed: partial(random_sdp, is_complex=True),
}


class Case(NamedTuple):
    label: str
    outcome: str  # right, wrong, no verdict, or no reference
    detail: str


def make_case(seed, family="linear"):
    """A label, a rewritten problem, the plain one, and the ratio of their objectives."""
    rng = np.random.default_rng(seed)
    kind, rewrite = KINDS[seed % len(KINDS)], REWRITES[seed % len(REWRITES)]
    plain = FAMILIES[family](seed)(rng, kind)
    problem, growth = rewritten(rng, plain, rewrite)
    return f"{kind} {type(plain).__name__}", problem, plain, growth


def poor_start(seed, problem, options):
    """A result of the same shape. Its problem has other costs, other right-hand sides, or other numbers
    throughout, by a little or in size and sign. Many have no optimum, and half the solves are cut short."""
    rng = np.random.default_rng([seed, 1])
    for part in ("cbA", "b", "c")[rng.integers(3)]:
        problem = changed(rng, problem, part, rng.choice([0.01, 3.0]))
    return qipm.solve(problem, **{**options, "max_steps": rng.choice([4, 200])})


def judge_case(seed, family="linear", is_warm=False, **options):
    label, problem, plain, growth = make_case(seed, family)
    options = {"device": "qipm.sparse", "seed": seed, **options}
    if is_warm:
        options["warm_start"] = poor_start(seed, problem, options)
    status, objective = reference(plain)
    if status is None and "infeasible" in label:  # These are built around a certificate.
        status = "infeasible"
    result = qipm.solve(problem, **options)
    detail = f"seed {seed}, {label}: {result.status} {result.objective} ({result.reason})"
    if not result.status.is_verdict:
        return Case(label, "no verdict", detail)
    if status is None:
        return Case(label, "no reference", detail)
    right = result.status == status and (
        objective is None
        or abs(result.objective - growth * objective) <= 1e-5 * growth * (1 + abs(objective))
    )
    return Case(label, "right" if right else "wrong", f"{detail}; expected {status} {objective} x {growth}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=int, nargs="?", default=2000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--classical", action="store_true")
    parser.add_argument("--warm", action="store_true", help="start from the result of another problem")
    parser.add_argument("--device", default="qipm.sparse")
    parser.add_argument("--family", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    arguments = parser.parse_args()
    counts = Counter()
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.cases):
        # A family keeps its turn until it has met every kind with every rewrite.
        family = arguments.family[seed // (len(KINDS) * len(REWRITES)) % len(arguments.family)]
        case = judge_case(
            seed, family, arguments.warm, classical=arguments.classical, device=arguments.device
        )
        counts[case.outcome] += 1
        if case.outcome != "right":
            print(f"{case.outcome}: {case.detail}", flush=True)
    print(dict(counts))
    return int(bool(counts["wrong"] or not counts["right"]))


if __name__ == "__main__":
    raise SystemExit(main())
