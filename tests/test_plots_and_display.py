"""Plots hold the result's own numbers, and a result prints safely."""

import json

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.image import imread

import qipm_pl as qipm
from qipm_pl import plots

SPECTRAL = {"device": "qipm.spectral", "seed": 0}
PLAN = qipm.LP([3, 4], [[1, 1], [1, 3]], [4, 6], maximize=True, variable_names=["<b>$\\x$", "\x1b[2J"])
DISC = qipm.SDP([1, 2], [[[1, 0], [0, -1]], [[0, 1], [1, 0]]], -np.eye(2))
COMPLEX_DISC = qipm.SDP([1, 2], [[[0, -1j], [1j, 0]], [[0, 1], [1, 0]]], -np.eye(2))


@pytest.fixture(scope="module")
def result():
    return qipm.solve(PLAN, **SPECTRAL)


def test_convergence_and_cost_show_the_history(result):
    left, right = Figure().subplots(1, 2)
    assert list(plots.convergence(result, left).lines[2].get_ydata()) == [step.gap for step in result.history]
    shots = plots.cost(result, right).figure.axes[-1].lines[0].get_ydata()
    assert np.nansum(shots) == result.resources.shots
    assert np.nanmax(right.lines[0].get_ydata()) == result.resources.max_degree


@pytest.mark.parametrize(("problem", "area"), [(PLAN, 5.0), (DISC, np.pi), (COMPLEX_DISC, np.pi)])
@pytest.mark.slow
def test_path_shades_the_feasible_region(problem, area):
    result = qipm.solve(problem, **SPECTRAL)
    ax = plots.path(result, Figure().subplots())
    x, y = ax.collections[0].get_paths()[0].vertices.T
    assert abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 == pytest.approx(area, rel=0.01)
    assert np.array_equal(ax.lines[0].get_xydata(), [step.x for step in result.history])


@pytest.mark.parametrize("sign", [1, -1])
def test_path_draws_the_level_curves_of_a_quadratic_objective(sign):
    P, c = sign * np.array([[2, 1], [1, 4]]), sign * np.array([-2, -9])
    result = qipm.solve(qipm.QP(P, c, [[1, 1]], [2], maximize=sign < 0), **SPECTRAL)
    curves = [curve.vertices for curve in plots.path(result, Figure().subplots()).collections[-1].get_paths()]
    heights = [np.sum(x @ P * x, axis=1) / 2 + x @ c for x in curves if len(x)]
    assert len(heights) > 3
    assert max(map(np.ptp, heights)) < 0.01


@pytest.mark.parametrize(
    ("problem", "panels"),
    [
        (PLAN, 3),
        (qipm.LP([1, 1], [[1, 1]], [-1]), 2),
        (qipm.LP([-1, 0], bounds=(None, None)), 2),
        (qipm.LP([1, 2, 3], [[-1, -2, -2]], [-1]), 2),
    ],
    ids=["optimal", "infeasible", "unconstrained", "three variables"],
)
@pytest.mark.slow
def test_summary_is_saved_for_any_outcome(problem, panels, tmp_path):
    plots.save_summary(qipm.solve(problem, **SPECTRAL), tmp_path / "summary.png")
    height, width, _ = imread(tmp_path / "summary.png").shape
    assert round(width / height * plots.PANEL[1] / plots.PANEL[0]) == panels


def test_plots_refuse_what_they_cannot_draw(result, tmp_path):
    with pytest.raises(qipm.InputError, match="two variables"):
        plots.path(qipm.solve(qipm.LP([1]), classical=True))
    with pytest.raises(qipm.InputError, match="Result"):
        plots.convergence(PLAN)
    with pytest.raises(qipm.InputError, match="cannot write"):
        plots.save_summary(result, tmp_path / "summary.unknown")


def test_text_and_html_show_the_figures_and_escape_names(result):
    for shown in (str(result), repr(result), result._repr_html_()):
        assert "optimal" in shown
        assert f"{result.resources.shots:,}" in shown
        assert "\x1b" not in shown
    assert "&lt;b&gt;" in result._repr_html_()


def test_text_is_short_and_flags_a_missing_verdict():
    text = str(qipm.solve(qipm.LP(np.arange(1, 31), [[-1] * 30], [-1]), classical=True, max_steps=1))
    assert "not an optimum" in text
    assert "and 18 more" in text


def test_save_writes_the_solution(result, tmp_path):
    result.save(tmp_path / "solution.json")
    assert json.loads((tmp_path / "solution.json").read_text())["objective"] == result.objective


def test_several_results_get_a_line_and_a_label_each(result):
    other = qipm.solve(PLAN, **SPECTRAL, encoding="dilation", max_steps=2)
    left, right, last = Figure().subplots(1, 3)
    plots.convergence([other, result], left)
    plots.cost({"_short $\\x$": other, "whole": result}, right)
    plots.cost([result, result], last, labels=["a", "b"])
    legends = [[text.get_text() for text in ax.get_legend().get_texts()] for ax in (left, right, last)]
    assert legends == [["dilation", "sparse"], ["_short $\\x$", "whole"], ["a", "b"]]
    worst = [max(step.primal_error, step.dual_error, step.gap) for step in result.history]
    assert list(left.lines[1].get_ydata()) == worst
    assert left.get_xlim()[1] > result.iterations
    shots = [np.nansum(line.get_ydata()) for line in left.figure.axes[3].lines]
    assert shots == [other.resources.shots, result.resources.shots]
    assert np.nanmax(right.lines[1].get_ydata()) == result.resources.max_degree
    left.figure.draw_without_rendering()
    with pytest.raises(qipm.InputError, match="pass them in one list"):
        plots.convergence(other, result)
    with pytest.raises(AttributeError, match="newton_systems"):
        _ = result.history[1].condition_number
    for results, labels, cause in [
        ([], None, "no results"),
        ([result], ["a", "b"], "2 labels"),
        ([3], None, "int"),
    ]:
        with pytest.raises(qipm.InputError, match=cause):
            plots.convergence(results, labels=labels)


def test_a_summary_compares_several_results(result, tmp_path):
    classical = qipm.solve(PLAN, classical=True)
    figure = plots.summary({"quantum": result, "classical": classical})
    pyplot.close(figure)
    assert [ax.get_title() for ax in figure.axes[:2]] == ["Convergence", "Cost per step"]
    legend = [text.get_text() for text in figure.axes[1].get_legend().get_texts()]
    assert legend == ["quantum", "classical (always 0)"]
    plots.save_summary([classical, classical], tmp_path / "two.png", labels=["a", "b"])
    assert imread(tmp_path / "two.png").shape[1] == 150 * plots.PANEL[0]


@pytest.mark.parametrize("shots", [(None,), (1000, 100_000), (1000, 2000, 4000, 8000, 16_000)])
def test_the_legend_of_costs_covers_no_line(shots):
    results = [qipm.solve(PLAN, **SPECTRAL, shots=each, max_steps=3) for each in shots]
    figure = Figure(figsize=plots.PANEL, layout="constrained")
    legend = plots.cost(results, figure.subplots()).get_legend()
    figure.draw_without_rendering()
    heights = [ax.transData.transform(line.get_xydata())[:, 1] for ax in figure.axes for line in ax.lines]
    assert np.nanmax(heights) < legend.get_window_extent().y0
