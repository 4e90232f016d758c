"""The gap's policy alone, with no matrix and no device."""

import pytest

from qipm_pl.linear.filter import policy
from qipm_pl.linear.filter.policy import WORKING_GAP, GapPolicy, Move, Room

ROOM = Room(narrowest_gap=0.01, capacity=5)


def slow_cycles(state, room, was_crowded=False, is_rounding=False):
    """The first move other than to go on, while no cycle reduces the residual, and the cycles before it."""
    for cycles in range(1000):
        state, move = state.after_cycle(1.0, 1.0, is_rounding, room)
        if move is Move.DEFLATE:
            state, move = state.after_search(was_crowded, True, room)
        if move is not Move.CYCLE:
            return state, move, cycles
    pytest.fail("the policy waits for ever")


def test_a_cycle_that_works_changes_nothing():
    state, move = GapPolicy().after_cycle(1.0, 0.1, False, ROOM)
    assert (move, state.gap) == (Move.CYCLE, GapPolicy().gap)


def test_the_gap_narrows_to_the_working_gap_before_any_direction_is_sought():
    state, move = GapPolicy().after_cycle(1.0, 0.9, False, ROOM)
    assert (move, state.gap) == (Move.NARROW, WORKING_GAP)
    assert state.after_cycle(0.9, 0.8, False, ROOM)[1] is Move.DEFLATE


def test_directions_that_cost_the_host_too_much_narrow_the_gap_if_that_is_possible():
    state, move = GapPolicy(0.1).after_cycle(1.0, 0.9, False, Room(0.01, capacity=5, is_dear=True))
    assert move is Move.NARROW
    assert 0.05 < state.gap < 0.1
    assert GapPolicy(0.1).after_cycle(1.0, 0.9, False, Room(0.1, capacity=5, is_dear=True))[1] is Move.DEFLATE


@pytest.mark.parametrize(
    ("was_crowded", "cycles"), [(True, policy.SEARCHES_WHEN_FULL - 1), (False, policy.PATIENCE + 5 + 1)]
)
def test_the_gap_halves_when_deflation_is_crowded_or_in_vain(was_crowded, cycles):
    state, move, taken = slow_cycles(GapPolicy(0.1), ROOM, was_crowded)
    assert (move, state.gap, taken, state.is_crowded) == (Move.NARROW, 0.05, cycles, False)


def test_the_preferred_depth_is_passed_last_and_a_cap_is_waited_at_longest():
    _, move, free = slow_cycles(GapPolicy(0.01), ROOM)
    _, at_cap, capped = slow_cycles(GapPolicy(0.01), Room(0.01, is_at_cap=True, capacity=5))
    assert move is at_cap is Move.DEEPEN
    assert policy.PATIENCE < free < policy.SEARCHES < capped


def test_it_gives_up_on_rounding_and_on_a_singular_matrix():
    assert slow_cycles(GapPolicy(), ROOM, is_rounding=True)[1:] == (Move.GIVE_UP, policy.PATIENCE + 1)
    state, moves = GapPolicy(0.1), []
    for _ in range(policy.MOST_NULL_DIRECTIONS):
        state, move = state.after_search(False, False, ROOM)
        moves.append(move)
    assert moves == [Move.CYCLE, Move.CYCLE, Move.GIVE_UP]
    assert state.for_new_rhs() == GapPolicy(0.1)
