"""Generate the Python code of the .proto files, or with --check say whether it is stale."""

import argparse
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent
GENERATED = "*_pb2*.py*"


def generate() -> dict[Path, bytes]:
    scripts = Path(sysconfig.get_path("scripts"))
    sources = sorted(path.relative_to(ROOT) for path in ROOT.rglob("*.proto"))
    services = [path for path in sources if "\nservice " in (ROOT / path).read_text()]
    with tempfile.TemporaryDirectory() as out:
        for language, typed, files in (
            ("python", "mypy", sources),
            ("grpc_python", "mypy_grpc", services),
        ):
            plugin = f"protoc-gen-{typed}"
            flags = [
                f"--plugin={plugin}={scripts / plugin}",
                f"--{language}_out={out}",
                f"--{typed}_out=quiet:{out}",
            ]
            protoc = [sys.executable, "-m", "grpc_tools.protoc", "-I."]
            subprocess.run([*protoc, *flags, *files], cwd=ROOT, check=True)
        return {ROOT / p.relative_to(out): p.read_bytes() for p in Path(out).rglob(GENERATED)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing; fail if stale")
    check = parser.parse_args().check
    wanted = generate()
    present = {path: path.read_bytes() for path in ROOT.rglob(GENERATED) if path.suffix != ".pyc"}
    stale = sorted(path for path in wanted | present if wanted.get(path) != present.get(path))
    for path in stale:
        if check:
            print(f"{path.relative_to(ROOT.parent)} is stale. Run `make protos`.", file=sys.stderr)
        elif path in wanted:
            path.write_bytes(wanted[path])
        else:
            path.unlink()
    return int(check and bool(stale))


if __name__ == "__main__":
    sys.exit(main())
