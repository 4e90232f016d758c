"""What the filter solver does when a residual survives a cycle: narrow, deflate, deepen or give up."""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

WIDEST_GAP, NARROWEST_GAP = 0.3, 1e-14
WORKING_GAP = 0.2  # The gap narrows to this before any direction is sought.
LEAST_FACTORED_GAP = 0.02
RELAXATION = 1.3  # of the gap from one matrix to the next
SLOW = 0.35  # a cycle that leaves more than this share of the residual has met singular values below the gap
SEARCHES_WHEN_FULL = 3
# Deflation has failed at a depth if the residual does not halve within PATIENCE searches, and one more for
# each direction that there is room for, up to SEARCHES.
PATIENCE, SEARCHES = 12, 200
MOST_NULL_DIRECTIONS = 3


def factored_gap(order: int) -> float:
    """The working gap beside a factored block, whose rows cannot be balanced one by one."""
    return min(WORKING_GAP, max(LEAST_FACTORED_GAP, 1 / order))


class Move(Enum):
    CYCLE = auto()  # go on as it is
    NARROW = auto()  # to the policy's `gap`
    DEFLATE = auto()  # search for a direction, and take it out
    DEEPEN = auto()  # pass the depth that the sampler prefers, and then halve the gap
    GIVE_UP = auto()  # the matrix is singular, as far as floating point can tell


@dataclass(frozen=True)
class Room:
    """What the sampler and the deflated directions allow at present."""

    narrowest_gap: float = 0.0
    is_at_cap: bool = False  # The user allows no deeper filter.
    capacity: int = 0  # for directions
    is_dear: bool = False  # The directions cost the host more than a circuit's products would.
    working_gap: float = WORKING_GAP


@dataclass(frozen=True)
class GapPolicy:
    """The gap narrows only when many directions are needed, and passes the sampler's preferred depth only
    when deflation makes no progress there."""

    gap: float = WIDEST_GAP
    is_crowded: bool = False  # At this gap, more directions were useful than could be kept.
    crowded_searches: int = 0
    least: float = math.inf  # the residual when it last halved
    waited: int = 0  # cycles since then
    null_directions: int = 0

    def for_new_rhs(self) -> "GapPolicy":
        return GapPolicy(self.gap, self.is_crowded, self.crowded_searches)

    def gap_in(self, room: Room) -> float:
        return max(self.gap, room.narrowest_gap)

    def can_narrow(self, room: Room) -> bool:
        return self.gap > room.narrowest_gap

    def narrowed(self, gap: float) -> "GapPolicy":
        return replace(self, gap=gap, is_crowded=False, crowded_searches=0)

    def halved(self, room: Room) -> "GapPolicy":
        return self.narrowed(self.gap_in(room) / 2) if self.can_narrow(room) else self

    def after_cycle(
        self, before: float, left: float, is_rounding: bool, room: Room
    ) -> tuple["GapPolicy", Move]:
        """`before` and `left` are the lengths of the residual."""
        has_halved = left < self.least / 2
        policy = replace(self, least=left, waited=0) if has_halved else replace(self, waited=self.waited + 1)
        if left < SLOW * before:
            return policy, Move.CYCLE
        if is_rounding:  # Neither depth nor directions can help, though luck may.
            return policy, Move.GIVE_UP if policy.waited > PATIENCE else Move.CYCLE
        if self.can_narrow(room) and self.gap > room.working_gap:
            return policy.narrowed(max(self.gap / 2, room.working_gap)), Move.NARROW
        if self.can_narrow(room) and room.is_dear:
            return policy.narrowed(self.gap / RELAXATION), Move.NARROW
        return (policy, Move.DEFLATE) if room.capacity else policy._without_deflation(room)

    def after_search(self, was_crowded: bool, has_image: bool, room: Room) -> tuple["GapPolicy", Move]:
        """`has_image` is false if the matrix maps the direction that was found to zero."""
        is_crowded = self.is_crowded or was_crowded
        policy = replace(
            self,
            is_crowded=is_crowded,
            crowded_searches=self.crowded_searches + is_crowded,
            null_directions=self.null_directions + (not has_image),
        )
        if policy.null_directions == MOST_NULL_DIRECTIONS or self.gap_in(room) < NARROWEST_GAP:
            return policy, Move.GIVE_UP
        if is_stuck := policy.waited > policy._patience(room):
            policy = replace(policy, waited=0)
        if not self.can_narrow(room):
            return policy, Move.DEEPEN if is_stuck else Move.CYCLE
        if is_stuck or policy.crowded_searches >= SEARCHES_WHEN_FULL:
            return policy.halved(room), Move.NARROW
        return policy, Move.CYCLE

    def _without_deflation(self, room: Room) -> tuple["GapPolicy", Move]:
        """Only depth can help. At the user's cap, the cycles go on for as long as they make some progress."""
        if self.gap_in(room) < NARROWEST_GAP:
            return self, Move.GIVE_UP
        if self.can_narrow(room):
            return self.halved(room), Move.NARROW
        return self, Move.CYCLE if room.is_at_cap and self.waited <= self._patience(room) else Move.DEEPEN

    def _patience(self, room: Room) -> int:
        if room.is_at_cap and not self.can_narrow(room):  # To give up would end the solve.
            return PATIENCE + SEARCHES
        return PATIENCE + (0 if self.is_crowded else min(SEARCHES, room.capacity))
