"""Phases from PennyLane give their polynomial, converted as docs/reference/extending.md says."""

import numpy as np
import pennylane as qp
import pytest

from qipm_pl import circuits

POINTS = np.array([0.3, 0.8])


def applied(phases):
    transform = circuits.SingularTransform(circuits.Dilation(np.diag(POINTS), scale=1.0), phases=phases)
    return np.diag(qp.matrix(transform()))[:2]


def by_hand(qsp):
    phases = qsp - np.pi / 2
    phases[[0, -1]] += np.pi / 4
    phases[0] += (len(qsp) - 1) * np.pi / 2
    return phases


@pytest.mark.parametrize("degree", [2, 3, 4, 5])  # The conversion depends on the degree modulo 4.
def test_qsvt_phases_are_ours_and_qsp_phases_convert(degree):
    poly = np.zeros(degree + 1)
    poly[[degree - 2, degree]] = 0.3, -0.6
    wanted, qsp = np.polyval(poly[::-1], POINTS), qp.poly_to_angles(poly, "QSP")
    for phases in (qp.poly_to_angles(poly, "QSVT"), qp.transform_angles(qsp, "QSP", "QSVT"), by_hand(qsp)):
        np.testing.assert_allclose(applied(phases), wanted, atol=1e-8)
    assert not np.allclose(applied(qsp), wanted, atol=1e-3)


def test_a_polynomial_in_the_imaginary_part_needs_one_more_shift():
    qsp = np.array([0.4, -0.3, 1.1, 0.2])
    wanted = []
    for x in POINTS:
        rotation = qp.RX.compute_matrix(-2 * np.arccos(x))
        product = qp.RZ.compute_matrix(-2 * qsp[0])
        for phase in qsp[1:]:
            product = product @ rotation @ qp.RZ.compute_matrix(-2 * phase)
        wanted.append(product[0, 0].imag)
    np.testing.assert_allclose(applied(by_hand(qsp) - [np.pi / 2, 0, 0, 0]), wanted, atol=1e-12)
