"""Newton matrices whose semidefinite blocks stay in Kronecker factors, and are never multiplied out."""

from qipm_pl.cones.factored.block import Block
from qipm_pl.cones.factored.matrix import FactoredMatrix

__all__ = ["Block", "FactoredMatrix"]
