"""Quadratic objectives, in QPS and in LP files."""

import gzip

import pytest

import qipm_pl as qipm
from qipm_pl.formats import FormatError, FormatWarning

pytestmark = pytest.mark.filterwarnings("error")

P = [[2, -1], [-1, 4]]
TRIANGLE = " x x 2| x y -1| y y 4"
WHOLE = f"{TRIANGLE}| y x -1"


def qps(tail):
    return f"NAME|ROWS| N cost| L r| N spare|COLUMNS| x cost 1 r 2| y r 1|{tail}|ENDATA".replace("|", "\n")


@pytest.fixture
def lp(read_text):
    return lambda objective, row="x + y <= 1": read_text(f"min {objective}\nst\n{row}\nend", "m.lp")


@pytest.mark.parametrize(
    "tail",
    [
        f"QUADOBJ|{TRIANGLE}",
        "quadobj| y y 4| y x -1 $ the lower triangle| x x 2",
        "QUADOBJ| x x 2 y -1| y y 4",
        f"QMATRIX|{WHOLE}",
        f"QCMATRIX cost|{WHOLE}",
        f"QSECTION|{TRIANGLE}",
        f"QSECTION cost|{TRIANGLE}|QSECTION spare| x x 7",
        f" QSECTION cost|{TRIANGLE}",
        f"QUADOBJ|{TRIANGLE}|BOUNDS| UP b x 1",
        f"ENDATA|NAME second|QSECTION|{TRIANGLE}",
    ],
)
def test_each_section_gives_the_same_matrix(read_text, tail):
    problem = read_text(qps(tail), "m.qps")
    assert isinstance(problem, qipm.QP)
    assert (problem.P.toarray().tolist(), problem.c.tolist()) == (P, [1, 0])


@pytest.mark.parametrize("name", ["m.QPS", "m.Qps.GZ", "m"])
def test_any_extension_and_gzip(read_text, name):
    assert read_text(gzip.compress(qps(f"QUADOBJ|{TRIANGLE}").encode()), name).P.toarray().tolist() == P


@pytest.mark.parametrize(
    ("tail", "message"),
    [
        ("QUADOBJ| x x 2| x y -0.75| y x -0.25| y y 4", "lists both"),
        ("QUADOBJ| x x 1| x x 1| x y -1| y y 4", "added up"),
    ],
)
def test_a_doubtful_section_comes_with_a_warning(read_text, tail, message):
    with pytest.warns(FormatWarning, match=message):
        assert read_text(qps(tail), "m.qps").P.toarray().tolist() == P


@pytest.mark.parametrize(
    ("tail", "message"),
    [
        (f"QMATRIX|{TRIANGLE}", ":11: .*no equal mirror image"),
        (f"QCMATRIX cost|{TRIANGLE}", ":11: .*no equal mirror image"),
        ("QUADOBJ| x x 1| x y 1| y x 1| y y 1", ": .*not convex.*lists both"),
        ("QCMATRIX r| x x 1", ":10: quadratic constraints .* 'r'"),
        ("QSECTION r| x x 1", ":10: quadratic constraints .* 'r'"),
        ("QSECTION s| x x 1", ":9: .*declared in ROWS"),
        ("QUADOBJ| x x", ":10: .*two column names and a value"),
        ("QUADOBJ| x x inf", ":10: .*finite"),
        ("QUADOBJ| x x -1", ": .*not convex"),
    ],
)
def test_refused_sections(read_text, tail, message):
    with pytest.raises(FormatError, match=rf"m\.qps{message}"):
        read_text(qps(tail), "m.qps")


@pytest.mark.parametrize(
    "objective",
    [
        "x + [ 2 x ^2 - 2 x * y + 4 y ^2 ] / 2 + 3",
        "obj: [2x^2-2x*y+4y^2]/2+x+3",
        "x+3+[2x^2+4y*y-x*y-y*x]/2",
        "x - [ -2 * x ^ 2\n+ 2 x * y\n] / 2 + 3 + 2 [ 2 y^2 ]/2",
    ],
)
def test_each_spelling_in_an_lp_file(lp, objective):
    problem = lp(objective)
    assert (problem.P.toarray().tolist(), problem.c.tolist(), problem.constant) == (P, [1, 0], 3)


def test_brackets_in_names_inside_the_brackets(lp):
    problem = lp("[2x[1]^2+4x[2]^2-2x[1]*x[2]]/2", "x[1] + x[2] >= 1")
    assert (problem.variable_names, problem.P.toarray().tolist()) == (("x[1]", "x[2]"), P)


def test_terms_that_are_not_halved_count_in_full(lp):
    with pytest.warns(FormatWarning, match="count in full"):
        assert lp("[ x^2 - x*y + 2 y^2 ]").P.toarray().tolist() == P


def test_terms_that_vanish_leave_an_lp(lp):
    assert type(lp("x + [ 0 x^2 ] / 2")) is type(lp("x + [ ] / 2")) is qipm.LP


@pytest.mark.parametrize(
    ("objective", "row", "message"),
    [
        ("x", "disc: [ x^2 + y^2 ] <= 1", ":3: quadratic constraints .* 'disc'"),
        ("x^2", "x >= 1", ":1: .*in brackets"),
        ("[ x^3 ] / 2", "x >= 1", ":1: .*the power 2"),
        ("[ x * y * x ] / 2", "x >= 1", r":1: expected \+, - or \]"),
        ("[ x^2 + y ] / 2", "x >= 1", r":1: expected \^ 2"),
        ("[ x^2 ] / 4", "x >= 1", ":1: expected 2"),
    ],
)
def test_refused_terms(lp, objective, row, message):
    with pytest.raises(FormatError, match=rf"m\.lp{message}"):
        lp(objective, row)
