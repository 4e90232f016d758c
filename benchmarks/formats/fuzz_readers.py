"""Fuzz one reader with atheris: it may raise FormatError and nothing else.

    pip install atheris
    python -m benchmarks.formats.fuzz_readers mps --seconds 600

Inputs that fail are written to the working directory. Pass one after the reader's name to run it again.
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["qipm_pl.formats"]):
    from qipm_pl.formats import FormatError
    from qipm_pl.formats.cplex_lp import read_lp
    from qipm_pl.formats.decoding import decode
    from qipm_pl.formats.detect import parse
    from qipm_pl.formats.mps import read_mps
    from qipm_pl.formats.sdpa import read_sdpa

ROOT = Path(__file__).resolve().parents[2]
READERS = {"mps": read_mps, "lp": read_lp, "dat-s": read_sdpa}
SAMPLE_FOLDERS = ("demos/problems", "tests/formats/samples", "tests/formats/written")
# Matching inside regular expressions and dictionaries gives the fuzzer no feedback, so it is told the words.
WORDS = {
    "mps": "NAME OBJSENSE OBJNAME MAX ROWS LAZYCONS USERCUTS COLUMNS RHS RANGES BOUNDS ENDATA QUADOBJ SOS "
    "QMATRIX QSECTION 'MARKER' 'INTORG' 'INTEND' UP LO FX FR MI PL BV LI UI SC *SENSE:Max $",
    "lp": "max: minimize subject st bounds free generals binary semi-continuous sos user cuts lazy "
    "constraints end <= >= => -> [ ] ^ * multi-objectives",
    "dat-s": "*INTEGER *RANK1 *1 { } = , 3161",
}
NUMBERS = "inf -inf nan 1e308 -1e308 1e999 1e30 1e-320 1D+2 1.5-100 -0"


def fuzz(extension: str, data: bytes) -> None:
    relax = len(data) % 2 == 0
    try:
        source = decode("fuzzed", data)
        # Now and then the reader is left to be detected.
        problem = (READERS[extension] if len(data) % 7 else parse)(source, relax)
    except FormatError as error:
        messages = [str(error)]
    else:
        messages = [repr(problem), *source.warnings.values()]
    assert all(message.isprintable() for message in messages), messages


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("reader", choices=READERS)
    parser.add_argument("inputs", nargs="*", help="saved inputs to run again")
    parser.add_argument("--seconds", type=int, default=600)
    options = parser.parse_args()
    warnings.simplefilter("error")
    with tempfile.TemporaryDirectory() as scratch:
        corpus, dictionary = Path(scratch, "corpus"), Path(scratch, "words")
        corpus.mkdir()
        for folder in SAMPLE_FOLDERS:
            for sample in (ROOT / folder).glob(f"*.{options.reader}"):
                (corpus / sample.name).write_bytes(sample.read_bytes())
        dictionary.write_text("".join(f'"{word}"\n' for word in f"{WORDS[options.reader]} {NUMBERS}".split()))
        flags = [f"-max_total_time={options.seconds}", f"-dict={dictionary}", "-max_len=2048", "-timeout=30"]
        targets = options.inputs or [str(corpus)]
        atheris.Setup([sys.argv[0], *flags, *targets], lambda data: fuzz(options.reader, data))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
