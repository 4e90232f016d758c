"""The files that `qipm solve` writes. They are checked first, so that a long solve is not lost to a typo."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from qipm_pl.cli.common import check_writable, tell
from qipm_pl.errors import InputError
from qipm_pl.result import Result
from qipm_pl.storage import solution

IMAGE_EXTENSIONS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


@dataclass(frozen=True)
class Outputs:
    solution: Path | None
    plot: Path | None
    circuit: Path | None

    def check(self, inputs: Sequence[Path]) -> None:
        if self.solution:
            solution.writer(self.solution)
        if self.plot:
            _check_plot(self.plot)
        for path in filter(None, (self.solution, self.plot, self.circuit)):
            check_writable(path, protect=inputs)

    def write(self, result: Result) -> None:
        if self.solution:
            solution.save(result, self.solution)
        if self.plot and not result.history:
            tell("warning: the solve ended before its first step, so there is nothing to plot")
        elif self.plot:
            from qipm_pl.plots import save_summary

            save_summary(result, self.plot)


def _check_plot(path: Path) -> None:
    if path.suffix.lower() not in IMAGE_EXTENSIONS:
        raise InputError(f"cannot tell the format of {path}; end its name in {', '.join(IMAGE_EXTENSIONS)}")
    try:
        import qipm_pl.plots  # noqa: F401  (Matplotlib is optional)
    except ImportError as error:
        raise InputError(str(error)) from None
