"""Where the unary encoding cannot be used, and where it could have been."""

from qipm_pl.devices.advice import UNARY_ADVICE
from qipm_pl.devices.names import EMULATORS, NOISY, name_of
from qipm_pl.devices.runner import Runner
from qipm_pl.errors import InputError
from qipm_pl.linear.filter.unary.layout import unary_wires
from qipm_pl.linear.filter.unary.room import shortage
from qipm_pl.wiring.options import SHORT_STEP, SolveOptions

OWN_SIMULATORS = ("lightning.", "default.", "qipm.")


def require_suitable(options: SolveOptions, is_estimate: bool = False) -> None:
    """For options whose encoding is settled."""
    if not options.runs_circuits or options.encoding != "unary":
        return
    if is_estimate:
        raise InputError(
            "estimate prices error-corrected machines, and unary circuits are for machines without "
            "correction; use dry_run for them, or encoding='sparse' here"
        )
    if options.method == SHORT_STEP or options.linear_solver not in (None, "filter"):
        raise InputError(
            "unary circuits hold a sweep over a matrix's rows and not the matrix, so only the default "
            "method's filter can use them; leave out method and linear_solver, or use encoding='sparse'"
        )
    if (device := name_of(options.device)) in EMULATORS and device != NOISY:
        raise InputError(f"{device} does not run unary circuits; {UNARY_ADVICE}")


def note_on_dilation(options: SolveOptions, runner: Runner, unknowns: int) -> str:
    """For a plugin's solve that factorised its matrices and need not have."""
    is_filter = options.method != SHORT_STEP and options.linear_solver in (None, "filter")
    if options.encoding != "dilation" or not is_filter or runner.name.startswith(OWN_SIMULATORS):
        return ""
    wires = unary_wires(unknowns)
    is_size_known = runner.machine or runner.most_simulated_wires
    if shortage(runner, wires) or not (is_size_known or runner.has_wires(wires)):
        return ""
    return f"encoding='unary' needs no factorisation, and would fit here on {wires} wires"
