import io
import json
import sys
from dataclasses import dataclass

import pytest

from qtomo.cli import main
from readers.support import saved


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def command(monkeypatch, capsys):
    """Run `qtomo` in this process. Anything that would be a traceback fails the test."""

    def run(*arguments, stdin=b""):
        monkeypatch.setattr(sys, "argv", ["qtomo", *map(str, arguments)])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        with pytest.raises(SystemExit) as ended:
            main()
        return Finished(ended.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def file(tmp_path):
    """Save text, bytes or JSON. The default name says nothing of the format."""
    return lambda content, name="data": saved(tmp_path / name, content)
