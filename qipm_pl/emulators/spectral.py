"""`qipm.spectral`: an emulator for circuits too deep to step through."""

from qipm_pl.emulators.base import Emulator
from qipm_pl.emulators.singular import SingularBases


class SpectralDevice(Emulator):
    """Applies each QSVT sequence at once, from a singular value decomposition of the encoded matrix.

    Its cost is cubic in the matrix's size, and grows with neither the degree nor the shots.
    """

    name = "qipm.spectral"

    def new_calculus(self) -> SingularBases:
        return SingularBases()
