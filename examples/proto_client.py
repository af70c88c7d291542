"""A client that uses nothing of qtomo but its .proto files. docs/rpc.md says how to run it.

Usage: python proto_client.py HOST:PORT [CLIENT_DIRECTORY]
"""

import json
import math
import struct
import sys
import uuid
from pathlib import Path

import grpc

from qtomo_protos.v1 import tomography_pb2 as pb
from qtomo_protos.v1.tomography_pb2_grpc import TomographyStub

COUNTS = {"X": {"0": 504, "1": 496}, "Y": {"0": 978, "1": 22}, "Z": {"0": 643, "1": 357}}
DEADLINE = 600


def connect(address: str, directory: Path | None) -> grpc.Channel:
    options = [("grpc.enable_http_proxy", 0)]
    if directory is None:
        return grpc.insecure_channel(address, options)
    credentials = grpc.composite_channel_credentials(
        grpc.ssl_channel_credentials((directory / "ca.pem").read_bytes()),
        grpc.access_token_call_credentials((directory / "client-token").read_text().strip()),
    )
    return grpc.secure_channel(address, credentials, options)


def fit(master: TomographyStub) -> list[pb.ResultReply]:
    request = pb.SubmitRequest(
        settings=[pb.PauliSetting(basis=basis, counts=seen) for basis, seen in COUNTS.items()],
        options_json=json.dumps({"rank": 1}),
        request_id=str(uuid.uuid4()),
    )
    job = pb.JobRequest(id=master.Submit(iter([request]), DEADLINE).id)
    *_, last = master.Watch(job, DEADLINE)
    if last.state != pb.JOB_STATE_DONE:
        sys.exit(f"{pb.JobState.Name(last.state)} {last.message}")
    return list(master.GetResult(job, DEADLINE))


def unpack(bundle: list[pb.ResultReply]) -> dict[str, list[complex]]:
    """Return each array as a flat list. A result holds only float64 and complex128."""
    data = b"".join(message.data for message in bundle)
    reals = (value for (value,) in struct.iter_unpack("<d", data))
    arrays = {}
    for spec in bundle[0].arrays:
        arrays[spec.name] = [
            complex(next(reals), next(reals)) if spec.dtype == "complex128" else next(reals)
            for _ in range(math.prod(spec.shape))
        ]
    return arrays


def main() -> None:
    with connect(sys.argv[1], Path(sys.argv[2]) if sys.argv[2:] else None) as channel:
        bundle = fit(TomographyStub(channel))
    zero, one = unpack(bundle)["atoms"]
    print(f"shots: {json.loads(bundle[0].summary_json)['shots']}")
    print(f"state: {abs(zero):.2f} |0> + ({one * abs(zero) / zero:.2f}) |1>")


if __name__ == "__main__":
    main()
