"""The central path's geometry. A matrix is symmetric; in an LP it is diagonal, and stored as a vector."""

import math

import numpy as np

from qipm_pl.core.arrays import Array, largest, norm


def identity_like(matrix: Array) -> Array:
    return np.ones(len(matrix)) if matrix.ndim == 1 else np.eye(len(matrix))


def product(left: Array, right: Array) -> Array:
    return left * right if left.ndim == 1 else left @ right


def inverse(matrix: Array) -> Array:
    return 1 / matrix if matrix.ndim == 1 else symmetric_part(np.asarray(np.linalg.inv(matrix)))


def symmetric_part(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2


def eigenvalues(matrix: Array) -> Array:
    return matrix if matrix.ndim == 1 else np.asarray(np.linalg.eigvalsh(matrix))


def spectral_norm(matrix: Array) -> float:
    return largest(eigenvalues(matrix))


def duality_gap(slack: Array, dual: Array) -> float:
    return float(np.vdot(slack, dual))


def mean_gap(slack: Array, dual: Array) -> float:
    """The paper's nu."""
    return duality_gap(slack, dual) / len(slack)


def relative_eigenvalues(matrix: Array, definite: Array) -> Array:
    """Of D^-1/2 matrix D^-1/2: the size of `matrix` as seen from the definite D."""
    if matrix.ndim == 1:
        return matrix / definite
    whiten = np.linalg.inv(np.linalg.cholesky(definite))
    return eigenvalues(whiten @ matrix @ whiten.T)


def distance(slack: Array, dual: Array, nu: float | None = None) -> float:
    """|I - S^1/2 Y S^1/2 / nu|_F, by default at nu = trace(S Y) / n. Infinite unless both are definite."""
    if slack.ndim == 1:
        products = np.where(slack > 0, slack * dual, 0)
    else:
        try:
            root = np.linalg.cholesky(slack)
            products = np.linalg.eigvalsh(root.T @ dual @ root)
        except np.linalg.LinAlgError:
            return math.inf
    if not (products.min() > 0 and np.isfinite(products).all()):
        return math.inf
    return norm(1 - products / (products.mean() if nu is None else nu))
