import numpy as np
import pytest
from paper_support import final_state, padded, unit

from qipm_pl.circuits import Concatenation, MatrixTree, StatePreparation, TensorTree, VectorTree
from qipm_pl.errors import InputError


def prepared_row(preparation, index):
    size = 2**preparation.num_target
    return final_state(preparation, index * size)[index * size : (index + 1) * size]


def assert_prepares(preparation, rows):
    for index, row in enumerate(rows):
        state = prepared_row(preparation, index)
        if row.any():
            np.testing.assert_allclose(state, padded(unit(row), len(state)), atol=1e-12)
        else:
            assert np.linalg.norm(state) == pytest.approx(1)


@pytest.mark.parametrize("vector", [[-2.0], [0, -1], [3, -4, 0, 0, 0, 1e-9, -2], [-1, -1, -1, -1]])
def test_a_prepared_state_equals_the_vector_with_its_signs(vector):
    assert_prepares(VectorTree(vector).state(), np.array([vector]))
    assert_prepares(StatePreparation(vector), np.array([vector]))


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_entries_whose_squares_leave_the_floats_are_prepared(size):
    np.testing.assert_allclose(final_state(StatePreparation([3 * size, -4 * size])), [0.6, -0.8], atol=1e-12)


def test_rows_and_row_norms_equal_the_matrix_even_with_a_zero_row():
    matrix = np.random.default_rng(0).normal(size=(5, 3))
    matrix[2] = 0
    tree = MatrixTree(matrix)
    assert_prepares(tree.rows(), matrix)
    assert_prepares(tree.row_norms(), np.linalg.norm(matrix, axis=1)[None])
    assert tree.norm == pytest.approx(np.linalg.norm(matrix))


def test_a_tensor_filled_in_any_order_prepares_its_matrices_and_fibres():
    rng = np.random.default_rng(1)
    tensor, tree = rng.normal(size=(2, 3, 3)), TensorTree(np.zeros((2, 3, 3)))
    for index in rng.permutation(list(np.ndindex(tensor.shape))):
        tree.update(*index, tensor[tuple(index)])
    flat = np.pad(tensor, [(0, 0), (0, 0), (0, 1)]).reshape(2, -1)
    assert_prepares(tree.matrices(), flat)
    assert_prepares(tree.fibres(), flat.T)
    assert_prepares(tree.matrix(1).rows(), tensor[1])


def test_an_update_writes_logarithmically_many_nodes_and_leaves_no_trace_of_the_old_value():
    for bits in (2, 5, 9):
        tree = MatrixTree(np.ones((2**bits, 2**bits)))
        assert tree.update(1, 2, 1e30) == 2 * (bits + 1)
        tree.update(1, 2, -1.0)
        assert tree.norm == pytest.approx(2**bits, rel=1e-14)


def test_a_circuit_keeps_the_data_that_it_was_made_from():
    tree = VectorTree([1.0, 0.0])
    before = tree.state()
    tree.update(1, -1.0)
    np.testing.assert_allclose(final_state(before), [1, 0], atol=1e-12)
    np.testing.assert_allclose(final_state(tree.state()), unit(np.array([1, -1])), atol=1e-12)


@pytest.mark.parametrize("lengths", [(1, 1), (2, 2), (3, 2), (1, 5), (5, 6), (4, 3)])
def test_concatenation_is_exact(lengths):
    rng = np.random.default_rng(2)
    a, b = (rng.normal(size=(3, length)) for length in lengths)
    a[1] = 0
    assert_prepares(Concatenation(MatrixTree(a).rows(), MatrixTree(b).rows()), np.hstack([a, b]))


def test_concatenations_nest():
    a, b, c = (StatePreparation(part) for part in ([1, -2, 3], [-4], [5, 6]))
    assert_prepares(Concatenation(Concatenation(a, b), c), np.array([[1.0, -2, 3, -4, 5, 6]]))


@pytest.mark.parametrize("delta", [0.01, 0.2])
def test_concatenation_is_within_two_delta_when_the_norms_are_off_by_delta(delta):
    a, b = np.array([1.0, -2, 2]), np.array([0, -3.0])
    joined = Concatenation(StatePreparation(a), StatePreparation(b), norms=[3 + 3 * delta, 3 - 3 * delta])
    error = np.linalg.norm(final_state(joined) - padded(unit(np.concatenate([a, b])), 8))
    assert delta / 2 < error <= 2 * delta


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: VectorTree([[1.0]]), "1-dimensional"),
        (lambda: MatrixTree([[np.nan]]), "NaN"),
        (lambda: MatrixTree(np.eye(3)).update(0, 3, 1.0), "outside"),
        (lambda: VectorTree([1.0]).update(0, np.inf), "finite"),
        (lambda: StatePreparation([]), "at least one"),
        (lambda: Concatenation(StatePreparation([1]), MatrixTree(np.eye(2)).rows()), "as many"),
        (lambda: Concatenation(StatePreparation([1]), StatePreparation([1]), norms=[1]), "norms"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
