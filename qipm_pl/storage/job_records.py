"""A log of paid jobs as JSON, and back."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from qipm_pl.core.job_log import Entry, Fingerprint, JobLog
from qipm_pl.storage.progress_records import array_of, array_record

KEY = "job_log"


def log_record(log: JobLog, written: Sequence[Entry] = ()) -> dict[str, Any]:
    """`kept` counts the entries at the front that are already `written`, and so are left out."""
    same = [entry is old for entry, old in zip(log.entries, written, strict=False)]
    kept = [*same, False].index(False)
    entries = [_entry_record(entry) for entry in log.entries[kept:]]
    record = {"notes": log.notes, "kept": kept, "entries": entries}
    if log.calibration and entries and not kept:  # It is written with the step's first job.
        record["calibration"] = {
            name: {"array": array_record(value)} if isinstance(value, np.ndarray) else value
            for name, value in log.calibration.items()
        }
    return {KEY: record}


def read_log(records: Iterable[Mapping[str, Any]]) -> JobLog:
    """From a whole record and the changes that follow it. Versions 1 and 2 have no log."""
    log = JobLog()
    for stored in (record[KEY] for record in records if KEY in record):
        entries = log.entries[: stored["kept"]] + list(map(_entry, stored["entries"]))
        calibration = {
            name: array_of(value["array"]) if isinstance(value, dict) else value
            for name, value in stored.get("calibration", {}).items()
        }
        log = JobLog(entries, list(stored["notes"]), log.calibration if stored["kept"] else calibration)
    return log


def _entry_record(entry: Entry) -> dict[str, Any]:
    outcomes = [
        {"wires": bits.shape[1], "bits": np.packbits(bits).tobytes().hex(), "counts": array_record(counts)}
        for bits, counts in entry.outcomes or ()
    ]
    return {**entry.fingerprint._asdict(), "tag": entry.tag, "id": entry.id, "outcomes": outcomes or None}


def _entry(record: Mapping[str, Any]) -> Entry:
    outcomes = record["outcomes"] and list(map(_outcome, record["outcomes"]))
    return Entry(
        Fingerprint(record["digest"], tuple(record["sketch"])), record["tag"], record["id"], outcomes
    )


def _outcome(record: Mapping[str, Any]) -> tuple[Any, Any]:
    counts, packed = array_of(record["counts"]), np.frombuffer(bytes.fromhex(record["bits"]), np.uint8)
    return np.unpackbits(packed, count=len(counts) * record["wires"]).reshape(len(counts), -1), counts
