"""A base image made of this machine's Python and qtomo's installed dependencies.

With it the Dockerfile builds where no image can be pulled, and pip has nothing to download.
"""

import re
import shutil
import subprocess
import sys
import sysconfig
import tarfile
from importlib.metadata import distribution
from importlib.util import cache_from_source
from pathlib import Path

from packaging.requirements import Requirement

PREFIX = Path("usr/local")
LIBRARY = PREFIX / "lib" / f"python{sys.version_info.major}.{sys.version_info.minor}"
_SKIPPED = {"test", "tests", "__pycache__", "site-packages", "dist-packages", "idlelib"}
_ENVIRONMENT = (
    "PATH=/usr/local/bin:/bin",
    "LD_LIBRARY_PATH=/usr/local/lib",
    "PYTHONHOME=/usr/local",
    f"PYTHONPATH=/{LIBRARY}/site-packages",
    "PIP_NO_INDEX=1",
    # pip reads this as the value of "build isolation".
    "PIP_NO_BUILD_ISOLATION=0",
)


def _requirements(name, found, extras=()):
    for text in distribution(name).requires or ():
        needed = Requirement(text)
        applies = not needed.marker or any(
            needed.marker.evaluate({"extra": extra}) for extra in ("", *extras)
        )
        if applies and needed.name not in found:
            found.add(needed.name)
            _requirements(needed.name, found, needed.extras)
    return found


def _contents():
    """Return each path in the image, and the file that goes there."""
    files = {PREFIX / "bin/python3": Path(sys.executable).resolve()}
    files |= {Path("bin", tool): Path(shutil.which(tool)) for tool in ("sh", "install")}
    standard = Path(sysconfig.get_path("stdlib"))
    for path in standard.rglob("*"):
        inside = path.relative_to(standard)
        if path.is_file() and _SKIPPED.isdisjoint(inside.parts) and path.suffix != ".a":
            files[LIBRARY / inside] = path
    for name in _requirements("qtomo", _requirements("hatchling", {"hatchling", "pip"})):
        for path in distribution(name).files:
            if {"..", "tests"}.isdisjoint(path.parts) and path.locate().exists():
                files[LIBRARY / "site-packages" / path] = path.locate()
    # Without bytecode, every start of a container would compile its imports again.
    for place, file in list(files.items()):
        if file.suffix == ".py" and (bytecode := Path(cache_from_source(file))).exists():
            files[Path(cache_from_source(place))] = bytecode
    binaries = [file for place, file in files.items() if ".so" in file.name or "bin" in place.parts]
    linked = subprocess.run(["ldd", *binaries], capture_output=True, text=True, check=False).stdout
    included = {file.resolve() for file in files.values()}
    for name, path in set(re.findall(r"\t(\S+) => (/\S+)", linked)):
        if Path(path).resolve() not in included:
            files[PREFIX / "lib" / Path(name).name] = Path(path)
    for loader in set(re.findall(r"\t(/\S+) \(", linked)):
        files[Path(loader).relative_to("/")] = Path(loader)
    return files


def _public(entry):
    entry.uid = entry.gid = 0
    entry.mode = 0o755
    return entry


def build(tag):
    changes = [f"--change=ENV {variable}" for variable in _ENVIRONMENT]
    with subprocess.Popen(
        ["docker", "import", *changes, "-", tag], stdin=subprocess.PIPE
    ) as docker:
        with tarfile.open(
            fileobj=docker.stdin, mode="w|", bufsize=1 << 16, dereference=True
        ) as tar:
            files = _contents()
            for folder in sorted(
                {"tmp", *(str(p) for place in files for p in place.parents)} - {"."}
            ):
                entry = tarfile.TarInfo(folder)
                entry.type, entry.mode = tarfile.DIRTYPE, 0o1777 if folder == "tmp" else 0o755
                tar.addfile(entry)
            for place, file in files.items():
                tar.add(file, str(place), filter=_public)
        docker.stdin.close()
    assert docker.returncode == 0
