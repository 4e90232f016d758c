"""`qipm.sparse`: an emulator for circuits too wide for a state vector."""

from qipm_pl.emulators.base import Emulator
from qipm_pl.emulators.stepping import Stepper


class SparseDevice(Emulator):
    """Steps through each layer of a QSVT sequence by one sparse product, and factorises nothing.

    Its cost is the encoding calls times the matrix's nonzeros, whatever the shots.
    """

    name = "qipm.sparse"

    def new_calculus(self) -> Stepper:
        return Stepper()
