"""Searches for the columns' places on a lattice, and the order of the rows, by simulated annealing."""

import math
import random
from dataclasses import dataclass

from qipm_pl.circuits.unary.lattice import Lattice
from qipm_pl.circuits.unary.routing import lattice_route
from qipm_pl.circuits.unary.sweep import Action, Route, Supports
from qipm_pl.core.limits import check_deadline

EFFORT = 100_000  # entries routed in one search, which takes about a second
TRIALS_PER_ROW = 250
HEAT = 0.3  # at the start, as a share of one row's cost
# Where one call of the encoding meets the next, the rotations at its ends cancel, in two calls of three.
END_SHARE = 1 / 3


@dataclass(frozen=True)
class Placement:
    lattice: Lattice
    places: tuple[int, ...]
    order: tuple[int, ...]

    def route(self, supports: Supports) -> Route:
        return lattice_route(supports, self.lattice, self.places, self.order)

    @classmethod
    def central(cls, supports: Supports, width: int, lattice: Lattice) -> "Placement":
        """The busiest columns in the middle of the patch."""
        middle = min(lattice.distance, key=sum)
        qubits = sorted(range(len(middle)), key=middle.__getitem__)
        busiest = sorted(range(width), key=lambda column: -sum(column in support for support in supports))
        places = dict(zip(busiest, qubits, strict=False))
        return cls(lattice, tuple(places[column] for column in range(width)), tuple(range(len(supports))))

    def improved(self, supports: Supports, may_reorder: bool = True) -> "Placement":
        """The cheapest placement that a search from this one meets. The same input gives the same."""
        rng = random.Random(0)
        trials = min(TRIALS_PER_ROW * len(supports), EFFORT // max(1, sum(map(len, supports))))
        best = current = self
        least = cost = self.cost(supports)
        for done in range(trials):
            check_deadline()
            trial = current._varied(rng, may_reorder)
            heat = HEAT * least / len(supports) * (1 - done / trials)
            if (trial_cost := trial.cost(supports)) <= cost - heat * math.log(1 - rng.random()):
                current, cost = trial, trial_cost
                if cost < least:
                    best, least = current, cost
        return best

    def cost(self, supports: Supports) -> float:
        """The harm of one call, from its rotations and from its duration."""
        route, costs, total = self.route(supports), self.lattice.cost, 0.0
        clock, partner = [0] * route.qubits, [-1] * route.qubits
        for index, visit in enumerate(route.visits):
            for action, a, b in visit.steps:
                if partner[a] != b or partner[b] != a:
                    is_end = index == len(route.visits) - 1 if action is Action.SCATTER else index == 0
                    total += costs[a][b] * (END_SHARE if is_end else 1)
                    clock[a] = clock[b] = max(clock[a], clock[b]) + 1
                    partner[a], partner[b] = b, a
        return total + self.lattice.layer_cost * max(clock)

    def _varied(self, rng: random.Random, may_reorder: bool) -> "Placement":
        places, order = list(self.places), list(self.order)
        if may_reorder and rng.random() < 0.5:
            order.insert(rng.randrange(len(order)), order.pop(rng.randrange(len(order))))
        else:
            column, qubit = rng.randrange(len(places)), rng.randrange(len(self.lattice.sites))
            if qubit in places:
                places[places.index(qubit)] = places[column]
            places[column] = qubit
        return Placement(self.lattice, tuple(places), tuple(order))
