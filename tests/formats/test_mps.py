from math import inf
from pathlib import Path

import pytest
from model_writers import numbers

from qipm_pl.formats import FormatError, FormatWarning, read

SAMPLES = Path(__file__).parent / "samples"

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def model(read_text):
    """Reads a model with a row r and a column x. Extra lines of a section are separated by |."""

    def build(head="", rows="", columns="", tail="", after="", kind="L", **options):
        parts = [
            head,
            f"ROWS| N cost| {kind} r",
            rows,
            "COLUMNS| x cost 1 r 2",
            columns,
            tail,
            "ENDATA",
            after,
        ]
        return read_text("|".join(filter(None, parts)).replace("|", "\n"), "m.mps", **options)

    return build


@pytest.mark.parametrize("name", ["fixed.mps", "free.mps", "model.lp"])
def test_one_model_in_three_dialects(name):
    assert numbers(read(SAMPLES / name)) == {
        "maximize": True,
        "c": [1.5, -2, 0, 0, 0],
        "constant": 7,
        "A": [[1, 0, 3, 0, 0], [2, 0, 0, 4, 0], [0, 1, 0, 0, 0.5], [0, 0, -1, 0, 0]],
        "rows": [(6, 10), (1, 6), (2, 8), (1, 3)],
        "bounds": [(-1, 8), (-inf, inf), (-inf, 2), (0.25, 0.25), (0, inf)],
    }


def test_card_numbers_and_comments_in_a_fixed_file(read_text):
    lines = (SAMPLES / "fixed.mps").read_text().splitlines()
    for ending in ("{:72}CARD0001", "{:39}$ a comment"):
        marked = [
            ending.format(line) if line.startswith("    x") and len(line) < 39 else line for line in lines
        ]
        assert numbers(read_text("\n".join(marked), "m.mps")) == numbers(read(SAMPLES / "fixed.mps"))


@pytest.mark.parametrize(
    ("kind", "width", "limits"),
    [
        ("L", 3, (2, 5)),
        ("L", -3, (2, 5)),
        ("G", 3, (5, 8)),
        ("G", -3, (5, 8)),
        ("E", 3, (5, 8)),
        ("E", -3, (2, 5)),
        ("L", 0, (5, 5)),
        ("E", "1e30", (5, inf)),
        ("E", "-inf", (-inf, 5)),
    ],
)
def test_ranges(model, kind, width, limits):
    for tail in (f"RHS| b r 5|RANGES| g r {width}", f"RANGES| r {width}|RHS| r 5"):
        assert numbers(model(kind=kind, tail=tail))["rows"] == [limits]


@pytest.mark.parametrize(
    ("lines", "bounds"),
    [
        (" UP b x 0", (0, 0)),
        (" MI b x", (-inf, inf)),
        (" up b x 4| pl b x", (0, inf)),
        (" UP b x -2| LO b x -5", (-5, -2)),
        (" LO b x 0| UP b x -2", (0, -2)),
        (" UP b x -2| UP b x 3", (0, 3)),
        (" LO x -Infinity| UP x +INF", (-inf, inf)),
        (" FR x 0", (-inf, inf)),
        (" FX x -3", (-3, -3)),
        (" LO b x -1d+1| UP b x 1.0-100", (-10, 1e-100)),
    ],
)
def test_bounds(model, lines, bounds):
    assert numbers(model(tail=f"BOUNDS|{lines}"))["bounds"] == [bounds]


@pytest.mark.parametrize(
    "sense", ["OBJSENSE MAX", "OBJSENSE|  MAXIMIZE", "objsense|max", "*SENSE:Maximize|OBJSENSE MAX"]
)
def test_maximizing(model, sense):
    assert model(head=sense).maximize
    assert model(tail=sense).maximize


def test_lazy_constraints_count_and_user_cuts_do_not(model):
    problem = model(rows="LAZYCONS| G lazy|USERCUTS| L cut", columns=" x lazy 3 cut 4", tail="RHS| b cut 1")
    assert problem.row_names == ("r", "lazy")


def test_no_objective_and_no_rows(read_text):
    assert read_text("ROWS\n E r\nCOLUMNS\n x r 1\nENDATA", "m.mps").c.tolist() == [0]
    assert read_text("ROWS\n N c\nCOLUMNS\n x c 1\nENDATA", "m.mps").A.shape == (0, 1)


@pytest.mark.parametrize(
    ("parts", "message", "key", "value"),
    [
        ({"tail": "BOUNDS| UP b x -2"}, "m.mps:7: 'x' has a negative upper", "bounds", [(-inf, -2)]),
        ({"tail": "RHS| a r 1| b r 2| r 3"}, "only the first RHS set", "rows", [(-inf, 1)]),
        ({"tail": "BOUNDS| UP a x 1| UP b x 2"}, "only the first BOUNDS set", "bounds", [(0, 1)]),
        ({"tail": "BOUNDS| UP b y 1"}, "'y' is not in COLUMNS", "bounds", [(0, inf), (0, 1)]),
        ({"tail": "RANGES| g cost 1"}, "range is ignored", "constant", 0),
        ({"columns": " x r 3"}, "added up", "A", [[5]]),
        ({"head": "*SENSE:Maximize"}, "is maximised", "maximize", True),
        ({"after": "RHS| b r 1"}, "after ENDATA", "rows", [(-inf, 0)]),
    ],
)
def test_a_convention_comes_with_a_warning(model, parts, message, key, value):
    with pytest.warns(FormatWarning, match=message):
        assert numbers(model(**parts))[key] == value


MARKED = " m 'MARKER' 'INTORG'| y r 1| m 'MARKER' 'INTEND'| z r 1"


@pytest.mark.parametrize(
    ("parts", "bounds"),
    [
        ({"columns": MARKED, "tail": "BOUNDS| UP b y 9"}, [(0, inf), (0, 9), (0, inf)]),
        ({"tail": "BOUNDS| BV b x"}, [(0, 1)]),
        ({"tail": "BOUNDS| LI b x 2| UI b x 5"}, [(2, 5)]),
    ],
)
def test_integers_are_refused_or_relaxed(model, parts, bounds):
    with pytest.raises(FormatError, match=r"is an integer.*--relax"):
        model(**parts)
    assert numbers(model(**parts, relax=True))["bounds"] == bounds


def test_a_marked_column_without_bounds_is_binary(model):
    with pytest.warns(FormatWarning, match=r"\[0, 1\]"):
        assert model(columns=MARKED, relax=True).upper.tolist() == [inf, 1, inf]


def test_empty_sections_of_other_kinds_do_no_harm(model):
    assert numbers(model(columns=" m 'MARKER' 'INTORG'| m 'MARKER' 'INTEND'", tail="SOS|QUADOBJ")) == numbers(
        model()
    )


@pytest.mark.parametrize(
    ("parts", "line", "message"),
    [
        ({"tail": "BOUNDS| SC b x 4"}, 7, "semi-continuous"),
        ({"tail": "QCMATRIX r| x x 1"}, 7, "quadratic"),
        ({"after": "NAME q|QSECTION r| x x 1|ENDATA"}, 9, "quadratic"),
        ({"tail": "SOS| S1 SOS s 1"}, 7, "SOS"),
        ({"columns": " S1 s 'MARKER' 'SOSORG'"}, 6, "SOS"),
        ({"tail": "INDICATORS| IF r x 1"}, 7, "indicator"),
        ({"rows": " N other 1 1 0 0"}, 4, "multiple objectives"),
        ({"rows": " Q s"}, 4, "expected a row type"),
        ({"rows": " G r"}, 4, "declared twice"),
        ({"columns": " y s 1"}, 6, "declared in ROWS, but found 's'"),
        ({"columns": " y r"}, 6, "pairs of row name and value"),
        ({"columns": " y r nan"}, 6, "expected a number"),
        ({"columns": " y r 1_0"}, 6, "expected a number"),
        ({"columns": " y r 1,5"}, 6, "decimal point"),
        ({"columns": " y r 1e999"}, 6, "finite"),
        ({"columns": " y r 1e308 r 1e308"}, 7, "infinity"),
        ({"tail": "BOUNDZ"}, 6, "expected an MPS section"),
        ({"tail": "RHS| b r 1| b r 2"}, 8, "two values"),
        ({"tail": "RHS| b r -inf"}, 7, "check the sign"),
        ({"tail": "BOUNDS| UP b x"}, 7, "a value"),
        ({"tail": "BOUNDS| XX b x 1"}, 7, "bound type"),
        ({"head": "OBJSENSE"}, 2, "MAX or MIN"),
        ({"head": "OBJNAME r"}, 7, "N row"),
    ],
)
def test_refusals_name_the_line_and_the_cause(model, parts, line, message):
    with pytest.raises(FormatError, match=rf"m\.mps:{line}: .*{message}"):
        model(**parts, relax=True)


def test_a_fault_in_a_fixed_file_is_not_blamed_on_its_spaces(read_text):
    text = (SAMPLES / "fixed.mps").read_text().replace(".25", "abc")
    with pytest.raises(FormatError, match=r":32: expected a number, but found 'abc'"):
        read_text(text, "m.mps")
