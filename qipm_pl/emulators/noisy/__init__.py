"""`qipm.noisy`: an emulator of unary circuits on a noisy machine."""

from qipm_pl.emulators.noisy.device import NoisyDevice

__all__ = ["NoisyDevice"]
