"""Bundles, against protobuf's own parser."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from qtomo_common.errors import InputError, LimitError, QtomoError
from qtomo_common.rpc import codec, errors
from qtomo_common.rpc.address import Address
from qtomo_protos.v1.arrays_pb2 import ArraySpec
from qtomo_protos.v1.worker_pb2 import CallReply

DTYPES = st.sampled_from(["?", "u1", "<i2", ">i4", "<u8", "<f4", ">f8", "<c8", ">c16"])
ARRAYS = hnp.arrays(DTYPES, hnp.array_shapes(min_dims=0, min_side=0, max_side=6))


def receive(messages):
    stream = iter(messages)
    header, data = codec.decode(CallReply, next(stream))
    return header, codec.Bundle(header.arrays).fill(CallReply, data, stream)


@given(st.dictionaries(st.text(max_size=4), ARRAYS, max_size=4), st.integers(1, 300))
def test_bundles_are_ordinary_protobuf_and_round_trip(arrays, chunk):
    arrays = {name: array.T for name, array in arrays.items()}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(codec, "CHUNK_BYTES", chunk)
        messages = list(codec.encode(CallReply(arrays=codec.specs(arrays), loss=2.5), arrays))
    parsed = [CallReply.FromString(message) for message in messages]
    assert max(len(message.data) for message in parsed) <= chunk
    assert b"".join(message.data for message in parsed) == b"".join(
        array.astype(array.dtype.newbyteorder("<")).tobytes() for array in arrays.values()
    )
    for version in (messages, [message.SerializeToString() for message in parsed]):
        header, received = receive(version)
        assert header.loss == 2.5
        assert list(received) == list(arrays)
        for name, array in arrays.items():
            assert received[name].shape == array.shape
            np.testing.assert_array_equal(received[name], array)


@given(st.binary(max_size=12), st.binary(max_size=3))
def test_decode_agrees_with_protobuf_on_any_bytes(tail, data):
    for raw in (tail, b"\x0a" + tail, CallReply(data=data).SerializeToString() + tail):
        try:
            expected = codec.parse(CallReply, raw).data
        except InputError:
            with pytest.raises(InputError):
                codec.decode(CallReply, raw)
        else:
            assert codec.decode(CallReply, raw)[1] == expected


@pytest.mark.parametrize(
    ("specs", "data", "complaint"),
    [
        ([("a", "object", [1])], bytes(8), "type 'object'"),
        ([("a", "uint8", [1] * 9)], bytes(1), "9 axes"),
        ([("a", "uint8", [0, 2**63])], b"", "no possible shape"),
        ([("a", "uint8", [1])] * 2, bytes(2), "twice"),
        ([("a", "float64", [2])], bytes(15), "1 bytes short"),
        ([("a", "float64", [2])], bytes(17), "more data"),
    ],
)
def test_malformed_bundles_are_refused(specs, data, complaint):
    listed = [ArraySpec(name=name, dtype=dtype, shape=shape) for name, dtype, shape in specs]
    with pytest.raises(InputError, match=complaint):
        receive([CallReply(arrays=listed, data=data).SerializeToString()])


def test_a_bundle_past_the_limit_is_refused_before_it_is_allocated():
    with pytest.raises(LimitError, match=r"16 PiB.*1 GiB"):
        codec.Bundle([ArraySpec(name="a", dtype="complex128", shape=[2**50])], 2**30)


@pytest.mark.parametrize("kind", [QtomoError, InputError, LimitError, errors.StorageError])
def test_errors_cross_the_wire_as_themselves_and_as_plain_text(kind):
    code, details, metadata = errors.to_status(kind("a\x1b[2J\n" + "é" * 9000))
    error = errors.from_status(code, details, metadata)
    assert type(error) is kind
    assert str(error).startswith(r"a\x1b[2J\né")
    assert len(details.encode()) < 2000


@pytest.mark.parametrize("text", ["", "host", ":1", "a:0", "a:65536", "unix:/x", "a b:1", "::1:5"])
def test_bad_addresses_are_refused(text):
    with pytest.raises(InputError, match="HOST:PORT"):
        Address.parse(text)


def test_addresses_round_trip():
    for text in ("localhost:1", "[::1]:65535", "127.0.0.2:7500"):
        assert str(Address.parse(text)) == text
        assert Address.parse(text).is_loopback()
