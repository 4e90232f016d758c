"""Work that follows a solve: centring on a chosen barrier weight, polishing, and the adjoint system."""

from qipm_pl.ipm.central_path.path import Adjoint, CentralPath

__all__ = ["Adjoint", "CentralPath"]
