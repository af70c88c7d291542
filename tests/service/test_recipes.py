"""The recipes of docs/deployment.md and docs/rpc.md that need a master, as they are written."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from service.harness import environment

ROOT = Path(__file__).parents[2]


def python(*arguments, cwd, **variables):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=environment(**variables),
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_python_client(shared, tmp_path):
    script = re.search(r"```py\n(.*?)```", (ROOT / "docs/deployment.md").read_text(), re.S)[1]
    (tmp_path / "counts.json").write_bytes((ROOT / "examples/ghz3.json").read_bytes())
    printed = python("-c", script.replace("127.0.0.1:7500", shared.master.address), cwd=tmp_path)
    *_, last_status, fidelity = printed.splitlines()
    assert last_status.startswith("done")
    assert float(fidelity) > 0.8


def test_a_client_from_the_proto_files_alone(secure, tmp_path):
    pytest.importorskip("grpc_tools")
    sources = (ROOT / "protos").glob("qtomo_protos/v1/*.proto")
    outputs = ("--python_out=.", "--grpc_python_out=.")
    python("-m", "grpc_tools.protoc", "-I", ROOT / "protos", *outputs, *sources, cwd=tmp_path)
    # Hide the installed qtomo.
    (tmp_path / "qtomo_protos/__init__.py").touch()
    for package in ("qtomo", "qtomo_common", "numpy"):
        (tmp_path / f"{package}.py").write_text("raise ImportError")
    arguments = (ROOT / "examples/proto_client.py", secure.master.address, secure.tls / "client")
    printed = python(*arguments, cwd=tmp_path, PYTHONPATH=tmp_path)
    assert printed.startswith("shots: 3000")
    assert printed in (ROOT / "docs/rpc.md").read_text()
