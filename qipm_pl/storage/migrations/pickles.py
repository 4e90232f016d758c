"""A pickle names the module of each class in it, so modules that have moved keep their released names."""

import sys

from qipm_pl.core import arrays, limits, records, traced

RELEASED_NAMES = {
    "qipm_pl.arrays": arrays,
    "qipm_pl.limits": limits,
    "qipm_pl.records": records,
    "qipm_pl.traced": traced,
    "qipm_pl.problems.traced": traced,
}
sys.modules.update(RELEASED_NAMES)
