"""What to suggest for a circuit that is too much for the user's device."""

from qipm_pl.circuits.routine import Routine

DEEPEST_FOR_SPARSE = 100_000  # encoding calls; `qipm.sparse` pays for each, and `qipm.spectral` for none
SPARSE_ADVICE = "device='qipm.sparse' emulates the same circuits by sparse products"
SPECTRAL_ADVICE = "device='qipm.spectral' emulates the same circuits at any depth"
UNARY_ADVICE = "device='qipm.noisy' emulates the same circuits at any width, and with error=0 has no noise"


def too_few_wires(device: str, given: int, needed: int) -> str:
    return (
        f"the circuits need {needed} wires, but {device} was given {given}; "
        "open it with more, or use a smaller problem or a narrower encoding (dilation is narrowest)"
    )


def emulator_advice(routine: Routine) -> str:
    """The default method's circuits are wide and of bounded depth, while the paper's are very deep."""
    if routine.as_unary():
        return UNARY_ADVICE
    suits_sparse = routine.is_shallow and routine.encoding_calls <= DEEPEST_FOR_SPARSE
    return SPARSE_ADVICE if suits_sparse else SPECTRAL_ADVICE
