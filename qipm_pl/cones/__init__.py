"""The cones that slacks and duals live in, one file each."""

from qipm_pl.cones.base import Cone, Scaling
from qipm_pl.cones.hermitian import Hermitian
from qipm_pl.cones.matrix import MatrixCone
from qipm_pl.cones.orthant import Orthant
from qipm_pl.cones.product import Product
from qipm_pl.cones.rotated import Rotated
from qipm_pl.cones.second_order import SecondOrder
from qipm_pl.cones.semidefinite import Semidefinite
from qipm_pl.cones.zero import Zero

__all__ = [
    "Cone",
    "Hermitian",
    "MatrixCone",
    "Orthant",
    "Product",
    "Rotated",
    "Scaling",
    "SecondOrder",
    "Semidefinite",
    "Zero",
]
