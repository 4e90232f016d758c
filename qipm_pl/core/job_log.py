"""The paid jobs of the step in progress, kept so that a resumed solve need not pay for them again.

A resumed solve repeats its last step from the start. It builds the same circuits in the same order for as
long as it is given the same outcomes, so the log is read from the front, and is void from the first mismatch.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import NDArray

logger = logging.getLogger("qipm_pl")

SAME_ANGLES = 1e-6  # No affordable number of shots could tell circuits this close apart.


class Fingerprint(NamedTuple):
    """`digest` covers a job's machine, gates, wires and shots. `sketch` holds weighted sums of its angles.

    The angles are not hashed, because another processor may round them differently.
    """

    digest: str
    sketch: tuple[float, ...]

    def matches(self, other: "Fingerprint") -> bool:
        return self.digest == other.digest and all(
            abs(mine - theirs) <= SAME_ANGLES for mine, theirs in zip(self.sketch, other.sketch, strict=True)
        )


@dataclass(frozen=True, eq=False)
class Entry:
    """A job. `tag` is our name for it, made before it is sent, and `id` is the vendor's, once that is known.

    `outcomes` has the bits and the counts of each of its circuits, once they have come.
    """

    fingerprint: Fingerprint
    tag: str
    id: str | None = None
    outcomes: Sequence[tuple[NDArray[Any], NDArray[Any]]] | None = None


@dataclass
class JobLog:
    """`notes` name the jobs that may have been paid for in vain, over the whole solve.

    `calibration` holds the fields of the machine's description by which this step's circuits were routed,
    and the device's name for it under `for`. `save` puts the log on the disk.
    """

    entries: list[Entry] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    calibration: Mapping[str, Any] | None = None
    save: Callable[[], None] = lambda: None
    _place: int = 0  # of the job that runs next

    @property
    def has_more(self) -> bool:
        return self._place < len(self.entries)

    @property
    def current(self) -> Entry:
        return self.entries[self._place]

    def recall(self, fingerprints: Sequence[Fingerprint]) -> list[Entry]:
        """What an earlier call left of the next jobs, up to the first that it did not send."""
        known = []
        for fingerprint, entry in zip(fingerprints, self.entries[self._place :], strict=False):
            if not fingerprint.matches(entry.fingerprint):
                break
            known.append(entry)
        return known

    def put(self, entry: Entry | None) -> None:
        """Stores the latest state of the job in hand. None means that it was never created."""
        self.entries[self._place :] = [entry] if entry else []
        self.save()

    def forget_current(self) -> None:
        del self.entries[self._place :]

    def advance(self) -> None:
        self._place += 1

    def drop_the_rest(self) -> None:
        """Gives up the jobs of an earlier call that this one has not asked for."""
        if rest := self.entries[self._place :]:
            names = ", ".join(entry.id or entry.tag for entry in rest)
            text = f"this call builds other circuits, so it could not use the earlier jobs {names}"
            self.note(text if rest[-1].outcomes else f"{text}; cancel the last one if it is still in a queue")
            del self.entries[self._place :]

    def end_step(self) -> None:
        self.drop_the_rest()
        self.entries, self.calibration, self._place = [], None, 0

    def note(self, text: str) -> None:
        logger.warning("%s", text)
        self.notes.append(text)
