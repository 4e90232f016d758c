"""Problem files."""

from qipm_pl.formats.detect import read
from qipm_pl.formats.source import FormatError, FormatWarning

__all__ = ["FormatError", "FormatWarning", "read"]
