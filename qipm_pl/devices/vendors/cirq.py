"""Cirq's simulators."""

from typing import Any

import numpy as np

from qipm_pl.devices.vendors.base import Vendor


class Cirq(Vendor):
    extra = "cirq"

    def seed_options(self, name: str, device_class: Any, seed: int) -> dict[str, Any]:
        if name != "cirq.simulator":
            return super().seed_options(name, device_class, seed)
        import cirq

        return {"simulator": cirq.Simulator(seed=seed, dtype=np.complex128)}
