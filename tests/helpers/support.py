"""Helpers that several test folders share."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT.parent / "shared" / "data"


def shared_data(name=""):
    """A file of the public benchmark data, which is not part of the project."""
    if not DATA.is_dir():
        pytest.skip("the public benchmark data is not in ../shared/data")
    return DATA / name


def seeds(quick, total):
    """The seeds below `total` as test parameters. All but the first `quick` are marked slow."""
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, total))]
