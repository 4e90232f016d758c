"""`qipm estimate`: what a solve would cost on a fault-tolerant machine."""

from typing import Annotated

import typer

from qipm_pl.cli import common
from qipm_pl.cli.reading import read_or_exit
from qipm_pl.core.limits import already_spent
from qipm_pl.wiring.options import SolveOptions


def estimate(
    file: common.File,
    method: common.Method = common.DEFAULT_METHOD,
    encoding: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="sparse or kronecker (by size), qram (short-step) or dilation."),
    ] = None,
    tol: common.Tol = common.DEFAULT_TOL,
    shots: common.Shots = None,
    seed: common.Seed = 0,
    max_steps: Annotated[
        int | None, typer.Option(metavar="N", parser=common.count, help="Price only the first steps.")
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Price only the steps taken in this time.")
    ] = None,
    linear_solver: common.LinearSolver = None,
    max_degree: Annotated[
        int | None, typer.Option(metavar="N", parser=common.count, help="Cap each circuit's degree.")
    ] = None,
    max_qubits: Annotated[
        int | None, typer.Option(metavar="N", parser=common.count, help="Cap the logical qubits.")
    ] = None,
    angle_bits: Annotated[
        int | None, typer.Option(metavar="N", help="Round the angles to this many bits.")
    ] = None,
    qubit_model: Annotated[
        str, typer.Option(metavar="NAME", help="superconducting, superconducting-low-error or trapped-ion.")
    ] = "superconducting",
    error_budget: Annotated[
        float, typer.Option(metavar="P", help="The probability with which the deepest shot may fail.")
    ] = 1e-3,
    relax: common.Relax = False,
    as_json: common.Json = False,
) -> None:
    """Price the solve of FILE for a fault-tolerant machine: qubits, T gates and time."""
    SolveOptions(time_limit=time_limit)  # refuses a limit that reading could not be held to
    problem, seconds = read_or_exit(file, relax, as_json=as_json, time_limit=time_limit)

    # PennyLane takes seconds to load, so a bad file is reported first.
    from qipm_pl import planning

    with already_spent(seconds):
        cost = planning.estimate(
            problem,
            method,
            encoding,
            tol,
            shots,
            seed,
            max_steps=max_steps,
            time_limit=time_limit,
            linear_solver=linear_solver,
            max_degree=max_degree,
            max_qubits=max_qubits,
            angle_bits=angle_bits,
            qubit_model=qubit_model,
            error_budget=error_budget,
        )
    if as_json:
        common.print_json(cost)
    else:
        print(cost)
    if not cost.status.is_verdict:
        raise typer.Exit(common.NO_VERDICT)
