"""The directions that are taken out of a linear system, so that the filter need not reach them."""

import numpy as np

from qipm_pl.core.arrays import Array, Sparse, norm
from qipm_pl.core.limits import check_deadline

LARGEST_SHARE = 0.5  # of the unknowns, so that the device is always left the larger part of the system
MOST_ENTRIES = 10_000_000  # of all directions together, which bounds their memory
FEW, KEPT_SHARE = 64, 0.8
BLOCK = 32
SECOND_PASS = 10.0  # An image that shrinks by more than this needs a second pass.
COMBINATION_STEPS = 3
GRAM_RANGE = 1e-10
NULL_IMAGE = 6e-16  # an image that is this much shorter than its direction cannot be told from zero


class Deflation:
    """Directions z, stored as rows, whose images M z are orthonormal.

    The residual's part along an image is then removed by a move along its direction, for one inner product.
    The longer a direction is, the nearer it lies to the kernel of M. They number at most `share` of the
    unknowns.
    """

    def __init__(self, matrix: Sparse, share: float = LARGEST_SHARE) -> None:
        size: int = matrix.shape[0]
        self._matrix, self.count, self.capacity = matrix, 0, min(int(share * size), MOST_ENTRIES // size)
        self._directions: Array = np.empty((0, size))
        self._images: Array = np.empty((0, size))

    @property
    def directions(self) -> Array:
        return self._directions[: self.count]

    @property
    def is_full(self) -> bool:
        return self.count == self.capacity

    @property
    def most_kept(self) -> int:
        """By a restart. It costs the square of the count, so a large set leaves room for many more."""
        return self.capacity if self.capacity <= FEW else int(KEPT_SHARE * self.capacity)

    def step(self, residual: Array) -> Array:
        """The move that removes the residual's part along the images."""
        step: Array = (self._images[: self.count] @ residual) @ self.directions
        return step

    def orthonormalised(self, direction: Array) -> tuple[Array, Array] | None:
        """The direction and its image, by Gram and Schmidt's process. None if no image is left."""
        length = norm(direction)
        image = self._matrix @ direction
        for _ in range(2):
            before, direction = norm(image), direction - self.step(image)
            image = self._matrix @ direction
            if norm(image) > before / SECOND_PASS:
                break
        if not (size := norm(image)) > NULL_IMAGE * max(length, norm(direction)):
            return None
        return direction / size, image / size

    def add(self, direction: Array, image: Array) -> None:
        """Take an orthonormalised pair. There must be room for it."""
        if self.count == len(self._images):  # The whole capacity would count against a limit on memory.
            spare = np.empty((min(max(self.count, BLOCK), self.capacity - self.count), len(image)))
            self._directions, self._images = (
                np.vstack([rows, spare]) for rows in (self._directions, self._images)
            )
        self._directions[self.count], self._images[self.count] = direction, image
        self.count += 1

    def restart(self, directions: Array, longest_image: float, most: int) -> None:
        """Start again from the best combinations of these directions, whose images under this matrix or an
        earlier one are orthonormal. A combination is kept if its image is short enough, per unit length."""
        kept, self.count = longest_combinations(directions, 1 / longest_image, min(most, self.capacity)), 0
        for start in range(0, len(kept), BLOCK):
            check_deadline()
            self._add_block(np.array(kept[start : start + BLOCK]))

    def _add_block(self, directions: Array) -> None:
        """As `orthonormalised` and `add` for each, but the earlier directions are read once for all."""
        first, images = self.count, (self._matrix @ directions.T).T
        directions = directions - (images @ self._images[:first].T) @ self.directions
        for direction, before in zip(directions, np.linalg.norm(images, axis=1), strict=True):
            weights = self._images[first : self.count] @ (self._matrix @ direction)
            direction = direction - weights @ self.directions[first:]
            size = norm(image := self._matrix @ direction)
            if size > max(before / SECOND_PASS, NULL_IMAGE * norm(direction)):
                self.add(direction / size, image / size)
            elif pair := self.orthonormalised(direction):
                self.add(*pair)


def longest_combinations(directions: Array, shortest: float, most: int) -> list[Array]:
    """Combinations with orthonormal weights, from the longest down to the length `shortest`.

    Each is found by a few steps of the power method on the directions' inner products.
    """
    found: list[Array] = []
    while len(found) < min(most, len(directions)):
        gram = directions @ directions.T
        weights: list[Array] = []
        # Inner products square the lengths, so much shorter combinations must wait for another pass.
        floor = max(GRAM_RANGE * np.trace(gram), shortest**2)
        while len(found) + len(weights) < most and np.trace(gram) > floor:
            weight = gram[np.argmax(gram.diagonal())]
            for _ in range(COMBINATION_STEPS):
                weight = gram @ (weight / norm(weight))
            weight /= norm(weight)
            product = gram @ weight
            if (squared_length := weight @ product) <= floor:
                break
            weights.append(weight)
            pair = np.array([weight, product - squared_length / 2 * weight])
            gram -= pair.T @ pair[::-1].copy()  # This projects the combination out on both sides.
        if not weights:
            break
        combined = np.array(weights) @ directions
        found += list(combined)
        if floor == shortest**2:
            break
        directions = directions - np.array(weights).T @ combined
    return found
