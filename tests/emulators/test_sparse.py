import numpy as np
import pennylane as qp
import pytest

from qipm_pl.circuits import Dilation, FilterPolynomial, FrobeniusEncoding, KernelReadout
from qipm_pl.emulators import layers

WIDE = np.array([[1, 2, 0, -1, 0.5], [0, 1, 1, 0, -2], [0, 0, 3, 0, 1], [1, 0, 0, 1, 0]])


@pytest.fixture(params=["scipy", "compiled"])
def loop(request, monkeypatch):
    monkeypatch.setattr(layers.Layers, "_uncompiled_work", 0)
    monkeypatch.setattr(layers, "WORTH_COMPILING", -1 if request.param == "compiled" else 10**18)


def probabilities(device, routine, measured):
    def circuit():
        routine()
        return qp.probs(wires=measured)

    return qp.QNode(circuit, qp.device(device))()


@pytest.mark.usefixtures("loop")
@pytest.mark.parametrize("encode", [Dilation, FrobeniusEncoding])
@pytest.mark.parametrize("degree", [1, 9])
def test_a_readout_has_lightnings_outcomes(encode, degree):
    readout = KernelReadout(encode(WIDE), FilterPolynomial(0.2, degree))
    emulated = probabilities("qipm.sparse", readout, readout.measured).reshape(2, -1)
    stepped = probabilities("lightning.qubit", readout, readout.measured).reshape(2, -1)
    np.testing.assert_allclose(emulated[1], stepped[1], atol=1e-12)
    assert emulated[0, 0] == pytest.approx(stepped[0].sum())
