"""Input past the limits is refused early, and nothing in a file is ever run."""

import gzip
import io
import pickle
import tracemalloc
import zipfile

import numpy as np
import pytest

import qtomo
from qtomo.readers.decoding import limits
from qtomo_common.errors import LimitError
from readers.support import read, refusal
from readers.writers import as_arrays, as_workbook

MIB = 1 << 20
SHEET = "xl/worksheets/sheet1.xml"


def refused_within(path, mebibytes, match, kind=LimitError):
    tracemalloc.start()
    try:
        with pytest.raises(kind, match=match) as caught:
            qtomo.load(path)
        assert tracemalloc.get_traced_memory()[1] < mebibytes * MIB
    finally:
        tracemalloc.stop()
    assert str(caught.value).startswith(str(path))


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=4) as archive:
        for name, blocks in members.items():
            with archive.open(name, "w") as member:
                member.writelines(blocks)
    return stream.getvalue()


def workbook_with(change):
    with zipfile.ZipFile(io.BytesIO(as_workbook(data=[("X", "0", 5), ("Z", "1", 5)]))) as book:
        members = {name: [book.read(name)] for name in book.namelist()}
    return zipped(members | {SHEET: [change(members[SHEET][0])]})


def test_a_gzip_bomb_of_four_gibibytes(file):
    refused_within(file(gzip.compress(b" " * MIB) * 4096), 16, "unpacks to over")


@pytest.mark.parametrize("member", ["counts.npy", "xl/workbook.xml"])
def test_a_zip_bomb(file, monkeypatch, member):
    monkeypatch.setattr(limits, "FREE_EXPANSION_BYTES", 8 * MIB)
    refused_within(file(zipped({member: [bytes(MIB)] * 9})), 4, "unpacks to over")


def test_a_file_past_the_size_limit_is_not_read(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(limits.MAX_TEXT_BYTES + 1)
    refused_within(tmp_path / "huge.csv", 4, "limit of 1")


def test_standard_input_has_the_same_limit(command, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 1000)
    finished = command("inspect", "-", stdin=b"X,0,5\n" * 200)
    assert finished.status == 2
    assert "standard input: it holds more than the limit" in finished.err


@pytest.mark.parametrize("opening", ["[", '{"a":', "Counter(", "[("])
def test_deep_nesting(file, opening):
    refused_within(file(opening * 200_000), 32, "nested more than 64 deep")


def test_a_workbook_that_claims_a_billion_rows(file, monkeypatch):
    monkeypatch.setattr(limits, "MAX_WORKBOOK_CELLS", 10_000)
    path = file(workbook_with(lambda xml: xml.replace(b'<row r="2"', b'<row r="999999999"')))
    refused_within(path, 32, "limit of 10000 cells")


def test_a_workbook_of_expanding_entities(file):
    entities = "".join(f'<!ENTITY e{k + 1} "{f"&e{k};" * 10}">' for k in range(10))
    doctype = f'<!DOCTYPE w [<!ENTITY e0 "{"a" * 100}">{entities}]>'.encode()
    path = file(workbook_with(lambda xml: doctype + xml.replace(b">5<", b">&e10;<")))
    refused_within(path, 64, "damaged", qtomo.InputError)


def test_an_array_that_claims_more_than_it_holds(file):
    header = io.BytesIO()
    shape = {"descr": "<i8", "fortran_order": False, "shape": (10**15,)}
    np.lib.format.write_array_header_1_0(header, shape)
    assert '"counts" is damaged' in refusal(file(zipped({"counts.npy": [header.getvalue()]})))


def test_too_many_qubits(file):
    assert "the limit is 10000" in refusal(file({"Z" * 10_001: {"0x0": 1}}))
    assert "the limit is 10000" in refusal(file({"Z99999": 0.5}), shots=10)


def test_the_widest_device_gives_a_subset():
    counts = {"Z" * 9_999 + "X": {"0" * 9_999 + "1": 3}}
    assert read(counts, subset=[9_999, 0]) == {"XZ": {"10": 3}}


class Toucher:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled_or_evaluated(file, tmp_path):
    witness = tmp_path / "witness"
    assert "never opened" in refusal(file(pickle.dumps(Toucher(witness))))
    assert "never unpickled" in refusal(file(as_arrays(counts=np.array([Toucher(witness)]))))
    assert "no call" in refusal(file(f"tomo_input = open({str(witness)!r}, 'w')"))
    assert not witness.exists()
