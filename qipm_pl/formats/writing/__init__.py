"""Problems as the text of files, one module a format."""

from pathlib import PurePath

from qipm_pl.core.cells import printable
from qipm_pl.core.traced import require_values
from qipm_pl.errors import InputError
from qipm_pl.formats.writing.cplex_lp import lp_lines
from qipm_pl.formats.writing.mps import mps_lines
from qipm_pl.formats.writing.sdpa import sdpa_lines
from qipm_pl.problems.lp import LP
from qipm_pl.problems.sdp import SDP

LINEAR = {".mps": mps_lines, ".qps": mps_lines, ".lp": lp_lines}
SEMIDEFINITE = (".dat-s", ".sdpa")


def render(problem: object, path: str) -> tuple[str, list[str]]:
    """The text in the format that `path` names, and a note on each change that the format called for."""
    if not isinstance(problem, LP | SDP):
        remedy = "; pass result.problem" if hasattr(problem, "problem") else ""
        raise InputError(f"only an LP, a QP or an SDP can be written, not {type(problem).__name__}{remedy}")
    require_values(problem)
    extension = PurePath(path.lower().removesuffix(".gz")).suffix
    notes: list[str] = []
    if isinstance(problem, SDP) and extension in SEMIDEFINITE:
        return "\n".join([*sdpa_lines(problem), ""]), notes
    if isinstance(problem, LP) and extension in LINEAR:
        return "\n".join([*LINEAR[extension](problem, notes), ""]), notes
    *others, last = SEMIDEFINITE if isinstance(problem, SDP) else LINEAR
    raise InputError(
        f"cannot write this {type(problem).__name__} to {printable(path)}; "
        f"end its name in {', '.join(others)} or {last}"
    )
