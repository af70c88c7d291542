"""`qtomo fit`."""

from typing import Annotated

import typer

from qtomo.cli.connection import ConnectionFlags
from qtomo.cli.fit_options import FitFlags
from qtomo.cli.output import AsJson, ReportFile, ResultFile, check_writable, deliver
from qtomo.cli.read_options import ReadFlags
from qtomo.progress import progress_bar
from qtomo_common.errors import LimitError
from qtomo_common.file_names import check_result_name


def fit(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Counts; several pool, - is stdin.")
    ],
    flags: FitFlags,
    reading: ReadFlags,
    connection: ConnectionFlags,
    output: ResultFile = None,
    as_json: AsJson = False,
    report: ReportFile = None,
    threads: Annotated[
        int | None,
        typer.Option(min=1, metavar="T", help="Cores; by default all.", rich_help_panel="Tuning"),
    ] = None,
) -> None:
    """Reconstruct a state from counts, and say how far to trust it."""
    from qtomo import api
    from qtomo.inputs import prepare
    from qtomo_common.state import MAX_DENSE_QUBITS

    check_writable(output, report, inputs=files)
    check_result_name(output)
    keywords = flags.keywords()
    target = keywords.pop("target", None)
    request = prepare(files, target, keywords | reading.keywords())
    qubits = request.dataset.qubits
    if output and output.suffix.lower() == ".npy" and qubits > MAX_DENSE_QUBITS:
        raise LimitError(
            f"{output}: a dense matrix is written for up to {MAX_DENSE_QUBITS} qubits, and the "
            f"data has {qubits}. Write a .npz result file, which holds the same state."
        )
    if connection.master:
        with connection.client() as client, progress_bar() as on_progress:
            result = client.fit(request, progress=on_progress)
    else:
        result = api.fit(request, threads=threads)
    result.summary["inputs"] = {"target": target, **reading.keywords()}
    deliver(result, output, as_json, report)
