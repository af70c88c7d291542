"""`qtomo.fit`: from data to a result, here or on a master."""

from typing import Any

from qtomo.inputs import prepare
from qtomo.progress import progress_bar
from qtomo.result import Result
from qtomo.targets import Target


def fit(
    data: object,
    *,
    target: Target | None = None,
    master: str | None = None,
    threads: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Result:
    """Reconstruct a state from counts, and say how far to trust it.

    Args:
        data: A path, a Dataset, a dict of counts, an SDK's result, or a list of them to pool.
        target: "ghz", "w", "bell", "cluster", a file (.npy, .qasm or a result), a vector, a matrix
            or a State, to report fidelity with.
        master: "host:port" of a master to run on. By default the fit runs in this process.
        threads: How many cores to use in this process. By default all.
        progress: Show a progress bar while stderr is a terminal.
        **options: `model`, `rank`, `max_rank`, `seed` and the other options of a fit, and those
            of `qtomo.load`.
    """
    if master is not None:
        from qtomo.client import Client

        with Client(master) as client, progress_bar(progress) as on_progress:
            return client.fit(data, target=target, progress=on_progress, **options)

    from qtomo.embedded import fit_embedded

    request = prepare(data, target, options)
    with progress_bar(progress) as on_progress:
        result = fit_embedded(request, threads, on_progress)
    return Result(result.state, result.summary)
