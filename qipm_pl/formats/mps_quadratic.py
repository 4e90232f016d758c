"""The matrix P of a QPS file's objective, c.x + x'Px / 2."""

import math

from qipm_pl.core.cells import quoted
from qipm_pl.formats.model import BOTH_TRIANGLES, Model

# These list the whole of P. The others list one triangle, and leave its mirror image to be understood.
WHOLE_SECTIONS = ("QMATRIX", "QCMATRIX")
QUADRATIC_SECTIONS = ("QUADOBJ", "QSECTION", "QUADS", "HESSIAN", *WHOLE_SECTIONS)
MIRROR_TOLERANCE = 1e-9  # a writer may round an entry and its mirror image differently


class QuadraticSection:
    """The entries of one section. They join the model at its end, when it is clear which were listed."""

    def __init__(self, model: Model, heading: str) -> None:
        self._model, self._source, self._heading = model, model.source, heading
        self._values: dict[tuple[str, str], float] = {}
        self._lines: dict[tuple[str, str], int] = {}

    def add(self, first: str, second: str, value: float) -> None:
        for name in (first, second):
            self._model.warn_if_new(name, "COLUMNS")
            self._model.column(name)
        place = first, second
        if place in self._values:
            message = f"{_entry(place)} is given twice in {self._heading}; repeats are added up"
            self._source.warn("repeated product", message)
        self._values[place] = self._values.get(place, 0.0) + value
        self._lines[place] = self._source.line

    def finish(self) -> None:
        is_whole, columns = self._heading in WHOLE_SECTIONS, self._model.columns
        for place, value in self._values.items():
            first, second = place
            if first != second and value:
                self._check_mirror(place, is_whole)
            share = 0.5 if is_whole or first == second else 1.0
            self._model.add_product(columns[first], columns[second], share * value)

    def _check_mirror(self, place: tuple[str, str], is_whole: bool) -> None:
        mirror = self._values.get(place[::-1], 0.0)
        if is_whole and not math.isclose(self._values[place], mirror, rel_tol=MIRROR_TOLERANCE):
            self._source.line = self._lines[place]
            raise self._source.error(
                f"{_entry(place)} has no equal mirror image; list one triangle under QUADOBJ, "
                "or the whole symmetric matrix under QMATRIX"
            )
        if mirror and not is_whole:
            self._source.line = self._lines[place[::-1]]
            self._source.warn(
                BOTH_TRIANGLES,
                f"{self._heading} should list one triangle but lists both, so the two are added up, as in "
                "HiGHS and Gurobi; if it lists the whole matrix, rename the section QMATRIX",
            )


def _entry(place: tuple[str, str]) -> str:
    return f"the entry for {quoted(place[0])} and {quoted(place[1])}"
