import json
import os
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
FOLDERS = ("protos", "common", "estimator", "worker", "master", "client")


def run(*command, cwd=ROOT):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The source distribution, and the wheel made from it."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder)
    return next(folder.glob("*.tar.gz")), next(folder.glob("*.whl"))


def test_they_hold_what_they_need_and_nothing_else(built):
    sources = set(run("git", "ls-files", "-co", "--exclude-standard", *FOLDERS).split())
    with tarfile.open(built[0]) as sdist:
        names = {name.partition("/")[2] for name in sdist.getnames()}
    extras = {"pyproject.toml", "README.md", "LICENSE", "CITATION.cff", "PKG-INFO", ".gitignore"}
    assert names == sources | extras
    with zipfile.ZipFile(built[1]) as wheel:
        names = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert names == {name.partition("/")[2] for name in sources if "/qtomo" in name}


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_elsewhere_it_fits_and_reports(source, built, tmp_path):
    requirement = built[1] if source == "wheel" else f"git+{ROOT.as_uri()}"
    run(sys.executable, "-m", "uv", "venv", "--python", sys.executable, "env", cwd=tmp_path)
    run(sys.executable, "-m", "uv", "pip", "install", "-p", "env", requirement, cwd=tmp_path)
    counts = {"X": {"0": 50, "1": 50}, "Y": {"0": 100}, "Z": {"0": 50, "1": 50}}
    (tmp_path / "counts.json").write_text(json.dumps(counts))
    report = ["--report", "page.html"] * (source == "wheel")
    printed = run(tmp_path / "env/bin/qtomo", "fit", "counts.json", "--json", *report, cwd=tmp_path)
    assert json.loads(printed)["purity"] == pytest.approx(1, abs=1e-3)
    assert (tmp_path / "page.html").exists() == bool(report)
