"""What a device's rounds have shown of its noise, and the degree, entries and shots that follow from it.

Most gate errors change the number of excitations, so their shots are seen and discarded. The share that is
kept falls exponentially with the degree. Lost phases go unseen, and lower the contrast of what is kept.
"""

import math
from dataclasses import dataclass, replace

USUAL_DEGREE, DEEPEST = 3, 63
# Shares of the shots kept. A deeper filter is preferred while it keeps FREE, the usual one down to SCARCE.
# Below that, degree 1 takes several times fewer shots, for a few more rounds and deflated directions.
FREE, SCARCE, HOPELESS = 0.8, 0.1, 0.005
# Kept shots for each entry of the vector. They leave an error of a tenth, which is less than a filter's leak.
KEPT_PER_ENTRY, FEWEST_KEPT = 120, 600
FULL_CONTRAST, LEAST_CONTRAST = 0.75, 0.25  # Between these, shots make up for lost contrast.
# The share of each row's length that is left out: at first, more with each e-fold of lost shots, and at most.
LEFT_OUT, LEFT_OUT_PER_LOSS, MOST_LEFT_OUT = 0.02, 0.1, 0.25
MEMORY = 0.7  # the weight of the earlier rounds in the contrast
RELIEF = 0.5  # of the doubt, by a good round; a device that only guesses has some of those too


@dataclass(frozen=True)
class Record:
    """`loss` is -log of the share kept, for each degree; NaN before the first round.

    `contrast` is the length of t x as it interferes, over t |x| as it is counted. `doubt` grows with each
    step that misses the residual.
    """

    loss: float = math.nan
    contrast: float = 1.0
    doubt: float = 0.0

    def kept_at(self, degree: int) -> float:
        return 1.0 if math.isnan(self.loss) else math.exp(-self.loss * degree)

    def deepest(self, least_kept: float) -> float:
        """The degree at which this share is kept."""
        return min(DEEPEST, -math.log(least_kept) / self.loss) if self.loss > 0 else DEEPEST

    @property
    def preferred_degree(self) -> float:
        if math.isnan(self.loss):
            return USUAL_DEGREE
        return max(self.deepest(FREE), USUAL_DEGREE) if self.kept_at(USUAL_DEGREE) >= SCARCE else 1

    def left_out(self, degree: float) -> float:
        """A deeper filter resolves smaller singular values, which the missing entries must not hide."""
        share = min(MOST_LEFT_OUT, LEFT_OUT - LEFT_OUT_PER_LOSS * math.log(self.kept_at(USUAL_DEGREE)))
        return share * min(1.0, USUAL_DEGREE / degree)

    def shots(self, entries: int, degree: int) -> float:
        """For each of the two long circuits."""
        contrast = min(max(self.contrast, LEAST_CONTRAST), FULL_CONTRAST) / FULL_CONTRAST
        return shots_to_keep(entries) / max(self.kept_at(degree) * contrast**2, HOPELESS)

    def after_shots(self, degree: int, kept: float, shots: float) -> "Record":
        """Where none is kept, the share is still taken to be one in all, the most that is likely."""
        return replace(self, loss=-math.log(min(1.0, max(kept, 1.0) / shots)) / degree)

    def after_contrast(self, contrast: float) -> "Record":
        return replace(self, contrast=MEMORY * self.contrast + (1 - MEMORY) * contrast)

    def after_aim(self, is_aimed: bool) -> "Record":
        return replace(self, doubt=max(0.0, self.doubt + (-RELIEF if is_aimed else 1)))


def shots_to_keep(entries: int) -> int:
    return max(FEWEST_KEPT, KEPT_PER_ENTRY * entries)
