"""The block encodings that `solve` offers by name, and the rule that chooses the default."""

from collections.abc import Callable
from typing import Any

from qipm_pl.circuits.encodings.base import BlockEncoding
from qipm_pl.circuits.encodings.bordered import Bordered, Encoder
from qipm_pl.circuits.encodings.custom import CustomEncoder
from qipm_pl.circuits.encodings.dilation import Dilation
from qipm_pl.circuits.encodings.qram import FrobeniusEncoding
from qipm_pl.circuits.encodings.sparse import SparseEncoding, sparse_wires
from qipm_pl.circuits.readout.kernel_readout import sparse_readout_wires
from qipm_pl.circuits.routine import qubits_for
from qipm_pl.devices.compile.fusion import takes_fused_gates
from qipm_pl.devices.names import EMULATORS, name_of
from qipm_pl.devices.vendors import job_limits_of
from qipm_pl.wiring.options import SolveOptions

ENCODERS: dict[str, Encoder] = {
    "sparse": SparseEncoding,
    "dilation": lambda bordered: Dilation(bordered.toarray(), bordered.norm_bound),
    "qram": lambda bordered: FrobeniusEncoding(bordered.toarray()),
}
# Up to this many states in the sparse encoding, a circuit takes a simulator a fraction of a second.
FEW_STATES = 512
# Lightning's time follows the sparse encoding's states, and the entries of the dilation's padded block. With
# this many entries for each state, the sparse encoding takes up to about three times as long.
ENTRIES_PER_STATE = 8
# Up to this many states, a circuit's fixed cost hides part of the difference, so half as many entries do.
MODERATE_STATES = 4096


def filter_encoder(options: SolveOptions) -> Encoder:
    """What encodes the bordered matrices of the filter solver."""
    if callable(options.encoding):
        return CustomEncoder(options.encoding, str(options.encoding_name))
    return ENCODERS[options.encoding] if options.encoding else DefaultEncoder(options)


def matrix_encoder(options: SolveOptions) -> Callable[[Any], BlockEncoding] | None:
    """What encodes short-step's matrices from their entries. None keeps the paper's QRAM circuits."""
    if callable(options.encoding):
        return CustomEncoder(options.encoding, str(options.encoding_name), square=True)
    return {"sparse": SparseEncoding, "dilation": Dilation}.get(options.encoding or "qram")


class DefaultEncoder:
    """For a linear system outside a solve. The first matrix's size chooses the encoding, which is `name`."""

    def __init__(self, options: SolveOptions) -> None:
        self._options = options
        self.name: str | None = None

    def __call__(self, bordered: Bordered) -> BlockEncoding:
        if self.name is None:
            self.name = default_encoding(self._options, lambda: (bordered.shape[0], bordered.square.nnz))
        return ENCODERS[self.name](bordered)


def default_encoding(options: SolveOptions, size: Callable[[], tuple[int, int]]) -> str:
    """The sparse encoding, which factorises nothing, wherever it costs little more than the dilation.

    `size` gives the matrix's unknowns and nonzeros. It is called only if they matter.
    """
    device = options.device
    is_emulator = name_of(device) in EMULATORS
    if not (is_emulator or fuses_gates(options)):
        return "dilation"  # It has fewer gates, at the sizes that such a device can run.
    wires = None if isinstance(device, str) else device.wires
    if is_emulator and wires is None:
        return "sparse"
    unknowns, nonzeros = size()
    if wires is not None and len(wires) < readout_wires("sparse", unknowns, nonzeros):
        return "dilation"
    states = 2 ** sparse_wires((unknowns, unknowns + 1), nonzeros)
    affordable = FEW_STATES
    if name_of(device) == "lightning.qubit":
        by_entries = 4 ** qubits_for(unknowns + 1) // ENTRIES_PER_STATE
        affordable = max(affordable, by_entries, min(2 * by_entries, MODERATE_STATES))
    return "sparse" if is_emulator or states <= affordable else "dilation"


def readout_wires(encoding: str, unknowns: int, nonzeros: int) -> int:
    """The width of the filter solver's circuit, for a matrix of at most this size."""
    system = qubits_for(unknowns + 1)
    if encoding == "sparse":
        return sparse_readout_wires((unknowns, unknowns + 1), nonzeros)
    # The dilation's ancilla is the flag, beside a control. Other ancillas need a flag and a marker too.
    return system + 2 if encoding == "dilation" else 2 * system + 3


def fuses_gates(options: SolveOptions) -> bool:
    """Whether the device is a noiseless simulator that gets each use of a sparse encoding as one gate."""
    device = options.device
    return takes_fused_gates(device) and job_limits_of(device, options.limits()).gate_set is None
