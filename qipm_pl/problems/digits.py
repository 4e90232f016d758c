"""Reads from a symmetric matrix's entries to how many decimal digits it was written."""

import numpy as np
import scipy.sparse as sp

from qipm_pl.core.arrays import Array, Sparse

DOUBLE_DIGITS = 12  # Beyond these, a matrix counts as one in double precision.
# Shorter numbers are taken as meant: those with under six digits, unless they have four and six decimals.
LEAST_DIGITS, LEAST_WITH_DECIMALS = 6, 4
ROUND_ZEROS = 3  # So is an entry that ends in this many zeros, such as the 1 of a correlation matrix.
LAST_PLACE = 0.9  # of a unit: a program may cut digits off, or round twice


def written_precision(P: Sparse) -> tuple[int, Sparse]:
    """The significant digits, and how far each entry may be off. No entry is, if P does not look rounded."""
    entries = sp.coo_array(P)
    # What was written may be P, the Q of x'Qx, or an LP file's coefficients, with or without its "/ 2".
    doubled = np.where(entries.row == entries.col, 1.0, 2.0)
    readings = [_reading(entries.data, factors) for factors in (1.0, 0.5, doubled, doubled / 2)]
    fewest = min(digits for digits, _ in readings)
    errors = np.max([errors for digits, errors in readings if digits == fewest], axis=0)
    is_rounded = errors > 0
    return fewest, sp.csr_array((errors[is_rounded], [axis[is_rounded] for axis in entries.coords]), P.shape)


def _reading(entries: Array, factors: Array | float) -> tuple[int, Array]:
    """The digits and the errors, if the entries were written times these factors."""
    written = factors * entries
    digits, leading = _digits(written), _leading_place(written)
    most, decimals = int(digits.max()), np.max(digits - 1 - leading)
    if most > DOUBLE_DIGITS or most < (LEAST_WITH_DECIMALS if decimals >= LEAST_DIGITS else LEAST_DIGITS):
        return most, np.zeros(len(entries))
    # This serves both a fixed number of significant digits and a fixed number of decimals.
    last = np.maximum(leading + 1 - most, -decimals)
    return most, LAST_PLACE * 10.0**last / factors * (leading + 1 - digits - last < ROUND_ZEROS)


def _leading_place(values: Array) -> Array:
    return np.asarray(np.floor(np.log10(np.abs(values))))


def _digits(values: Array) -> Array:
    """The fewest significant digits that give each value, or one more than `DOUBLE_DIGITS`."""
    mantissas, digits = values / 10.0 ** _leading_place(values), np.full(len(values), DOUBLE_DIGITS + 1.0)
    for count in range(DOUBLE_DIGITS, 0, -1):
        digits[np.abs(mantissas.round(count - 1) - mantissas) <= 1e-15 * np.abs(mantissas)] = count
    return digits
