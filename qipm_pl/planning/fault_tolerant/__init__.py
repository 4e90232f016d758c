"""What a solve would cost on a fault-tolerant machine."""

from qipm_pl.planning.fault_tolerant.estimation import estimate
from qipm_pl.planning.fault_tolerant.report import Estimate

__all__ = ["Estimate", "estimate"]
