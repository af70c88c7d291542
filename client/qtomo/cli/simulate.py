"""`qtomo simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from qtomo.cli.output import check_writable
from qtomo_common.errors import InputError
from qtomo_common.file_names import check_result_name
from qtomo_common.text import printable


def simulate(
    qubits: Annotated[int, typer.Option(metavar="N", help="The number of qubits.")],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="DATA", help=".json, .json.gz or .npz.")
    ],
    rank: Annotated[int, typer.Option(metavar="R", help="Atoms of the random state.")] = 1,
    settings: Annotated[
        str | None,
        typer.Option(
            metavar="B|all|FILE",
            help="How many random Pauli settings (by default 16 N), or a file that lists them.",
        ),
    ] = None,
    shots: Annotated[int, typer.Option(metavar="S", help="Shots for each setting.")] = 512,
    seed: Annotated[int, typer.Option(metavar="K", help="Fixes the state and the counts.")] = 0,
    state: Annotated[
        str | None, typer.Option("--state", metavar="STATE", help="ghz, w or a file; else random.")
    ] = None,
    white_noise: Annotated[float, typer.Option(metavar="P", help="Weight of I/D.")] = 0.0,
    readout_error: Annotated[float, typer.Option(metavar="P", help="Chance of a bit flip.")] = 0.0,
    truth: Annotated[
        Path | None, typer.Option(metavar="STATE.npz", help="Write the true state, for --target.")
    ] = None,
) -> None:
    """Draw Pauli counts from a known state."""
    from qtomo import readers, simulation
    from qtomo_common.result import Result

    check_writable(output, truth)
    check_result_name(truth)
    dataset, true_state = simulation.simulate(
        qubits, rank, _settings(settings), shots, seed, state, white_noise, readout_error
    )
    readers.save(dataset, output)
    if truth is not None:
        Result(true_state, {"qubits": qubits, "method": "simulate", "seed": seed}).save(truth)
    size = f"{qubits} qubits, {dataset.settings} settings, {dataset.shots:,.0f} shots"
    print(printable(f"{output}: {size}"))


def _settings(text: str | None) -> int | str | list[str] | None:
    if text is None or text == "all":
        return text
    if text.lstrip("-").isdecimal():
        return int(text)
    try:
        return Path(text).read_text(encoding="utf-8-sig").split()
    except (OSError, UnicodeError) as error:
        raise InputError(
            f'--settings is {text!r}, but must be a number, "all" or a text file of settings.'
        ) from error
