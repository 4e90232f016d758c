"""The lists of public problems in benchmarks/problems, and where their files lie in a folder of data."""

import csv
from pathlib import Path

LISTS = Path(__file__).parents[1] / "problems"
EXTENSIONS = {".mps", ".qps", ".lp", ".dat-s"}


def rows_of(table):
    """A list that does not exist is the project's own of that name."""
    source = table if table.exists() else LISTS / table.name
    if not source.exists():
        names = ", ".join(sorted(path.name for path in LISTS.glob("*.csv")))
        raise SystemExit(f"there is no list {table}; the project's own are {names}")
    return list(csv.DictReader(source.read_text().splitlines()))


def listed(data):
    """Each problem's name, and its row. `data` is FOLDER/LIST.csv, or a folder.

    A folder stands for its own optima.csv, or else for every problem file under it, with no verdicts.
    """
    table = data if data.suffix == ".csv" else data / "optima.csv"
    files = sorted(path for path in table.parent.rglob("*") if Path(_key(path)).suffix in EXTENSIONS)
    if table != data and not table.exists():
        return [(_name(path), {"file": path}) for path in files]
    by_key = {_key(path): path for path in files}

    def place(file):
        return file if file.exists() else by_key.get(_key(file), file)

    rows = [
        row | {"file": place(table.parent / row["file"]), "listed": row["file"]} for row in rows_of(table)
    ]
    return [(_name(Path(row["listed"])), row | {"file": row["file"].resolve()}) for row in rows]


def chosen(data, only=None):
    """Those that `only` names, by their own name or their folder in the list. Their files must be there."""
    problems = listed(data)
    if only:
        keys = [{name, Path(row.get("listed", row["file"])).parent.name} for name, row in problems]
        if unknown := set(only).difference(*keys):
            raise LookupError(f"{data} has no problem named {', '.join(sorted(unknown))}")
        problems = [problem for problem, key in zip(problems, keys, strict=True) if key & set(only)]
    if missing := [name for name, row in problems if not row["file"].exists()]:
        raise LookupError(
            f"found no file for {', '.join(missing)}; docs/measurements/index.md says where to get them"
        )
    return problems


def _key(path):
    return path.name.lower().removesuffix(".gz")


def _name(path):
    return path.name.split(".")[0]
