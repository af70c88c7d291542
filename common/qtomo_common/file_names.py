"""What the name of a file to be written promises. It loads no NumPy, so commands can ask early."""

import os
from pathlib import Path

from qtomo_common.errors import InputError


def check_result_name(path: str | os.PathLike[str] | None) -> None:
    if path is not None and Path(path).suffix.lower() not in (".npz", ".npy", ""):
        raise InputError(
            f"{path}: a result is written as .npz, or its dense matrix as .npy. Choose one of "
            "these endings. For text, --json prints the summary."
        )
