"""A simulator for many wires and few basis states, which receives the gates of a `QromCircuit`."""

from collections import Counter
from itertools import count

import numpy as np


class CountingMachine:
    """Counts the gates and the wires, and gives random outcomes."""

    def __init__(self):
        self.counts, self.live, self.most_wires = Counter(), set(), 0
        self.rng = np.random.default_rng(0)

    @property
    def t_count(self):
        return 4 * (self.counts["AND"] + self.counts["CSWAP"])

    def allocate(self):
        wire = next(wire for wire in count() if wire not in self.live)
        self.live.add(wire)
        self.most_wires = max(self.most_wires, len(self.live))
        return wire

    def register(self, size):
        return [self.allocate() for _ in range(size)]

    def apply(self, gate, *wires):
        assert len(set(wires)) == len(wires)
        assert self.live.issuperset(wires)
        self.counts[gate] += 1

    def measure(self, wire):
        self.live.remove(wire)
        self.counts["measure"] += 1
        return int(self.rng.integers(2))


class SparseMachine(CountingMachine):
    """Holds the nonzero amplitudes. Bit w of a state is wire w."""

    def __init__(self):
        super().__init__()
        self.states, self.amplitudes = np.zeros(1, dtype=np.int64), np.ones(1, dtype=complex)

    def allocate(self):
        wire = super().allocate()
        assert wire < 63
        return wire

    def load(self, register, vector):
        """Put a state on wires that are in |0>."""
        values = np.flatnonzero(vector)
        placed = sum((values >> place & 1) << wire for place, wire in enumerate(reversed(register)))
        self.states = np.add.outer(self.states, placed).ravel()
        self.amplitudes = np.outer(self.amplitudes, vector[values]).ravel()

    def vector(self, register):
        """The state of these wires, which must be all that are left."""
        assert self.live == set(register)
        vector = np.zeros(2 ** len(register), dtype=complex)
        vector[sum(self._bit(wire) << place for place, wire in enumerate(reversed(register)))] = (
            self.amplitudes
        )
        return vector

    def apply(self, gate, *wires):
        super().apply(gate, *wires)
        bits = [self._bit(wire) for wire in wires]
        if gate in ("X", "CNOT", "AND"):
            assert gate != "AND" or not bits[-1].any()
            self.states ^= np.prod(bits[:-1], axis=0, dtype=np.int64) << wires[-1]
        elif gate in ("SWAP", "CSWAP"):
            differ = np.prod([*bits[:-2], bits[-2] ^ bits[-1]], axis=0)
            self.states ^= differ << wires[-1] | differ << wires[-2]
        elif gate == "H":
            self._hadamard(wires[0], bits[0])
        else:
            self.amplitudes *= {"Z": -1, "CZ": -1, "S": 1j}[gate] ** np.prod(bits, axis=0)

    def measure(self, wire):
        self.live.remove(wire)
        bit = self._bit(wire)
        outcome = int(self.rng.random() < np.sum(abs(self.amplitudes[bit == 1]) ** 2))
        self.states, self.amplitudes = (
            self.states[bit == outcome] & ~(1 << wire),
            self.amplitudes[bit == outcome],
        )
        self.amplitudes /= np.linalg.norm(self.amplitudes)
        return outcome

    def _bit(self, wire):
        return self.states >> wire & 1

    def _hadamard(self, wire, bit):
        rest, places = np.unique(self.states & ~(1 << wire), return_inverse=True)
        pairs = np.zeros((2, len(rest)), dtype=complex)
        pairs[bit, places] = self.amplitudes
        amplitudes = np.append(pairs[0] + pairs[1], pairs[0] - pairs[1]) / np.sqrt(2)
        kept = abs(amplitudes) > 1e-13
        self.states, self.amplitudes = np.append(rest, rest | 1 << wire)[kept], amplitudes[kept]
