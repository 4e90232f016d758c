"""A pickle names the module of each class in it, so modules that have moved keep their released names."""

import sys

from qipm_pl.core import limits, records, traced

for module in (limits, records, traced):
    sys.modules[module.__name__.replace(".core", "")] = module
