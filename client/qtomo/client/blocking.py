"""The blocking client."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from typing import Any, Self, TypeVar

import grpc

from qtomo.client import connection
from qtomo.client.connection import DEADLINE, Connection, Patience, Submission, Tls, job_request
from qtomo.client.status import JobStatus, WorkerStatus, as_progress, require_done
from qtomo.result import Result
from qtomo_common.rpc import codec
from qtomo_common.rpc.jobs import stored_result
from qtomo_common.rpc.transport import open_channel
from qtomo_estimator.run import Progress
from qtomo_protos.v1 import tomography_pb2 as pb
from qtomo_protos.v1.tomography_pb2_grpc import TomographyStub

T = TypeVar("T")


class Client:
    """A connection to a master. Several threads may share it.

    `tls` is the client directory that `qtomo certs` wrote, by default $QTOMO_TLS. `token`
    overrides the token there. Submitting and waiting go on through `reconnect_seconds` of outage.
    """

    def __init__(
        self,
        address: str,
        *,
        tls: Tls = None,
        token: str | None = None,
        reconnect_seconds: float = 600.0,
    ) -> None:
        self._connection = Connection(address, tls, token, reconnect_seconds)
        self._resources = ExitStack()
        self._channel = self._resources.enter_context(
            open_channel(self._connection.address, self._connection.credentials, "master")
        )
        self._stub = TomographyStub(self._channel)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Client({self.address!r})"

    @property
    def address(self) -> str:
        return str(self._connection.address)

    def close(self) -> None:
        self._resources.close()

    def submit(
        self, data: Any, *, target: Any = None, request_id: str | None = None, **options: Any
    ) -> Job:
        """Take the arguments of `qtomo.fit`, and return once the job is on the master's disk.

        Submitting again with the same `request_id` returns the same job.
        """
        submission = Submission.of(data, target, request_id, options)
        if not self._connection.reached:
            self.workers()
        call: grpc.StreamUnaryMultiCallable[bytes, pb.JobStatus] = self._channel.stream_unary(
            connection.SUBMIT, None, pb.JobStatus.FromString
        )
        status = self._persist(
            lambda: call(submission.messages(), submission.deadline, self._connection.metadata),
            lasting=True,
        )
        return Job(self, status.id)

    def fit(
        self, data: Any, *, progress: Callable[[Progress], None] | None = None, **options: Any
    ) -> Result:
        """Submit and wait. Ctrl-C cancels the job, as it would stop a fit in this process."""
        job = self.submit(data, **options)
        try:
            return job.result(progress=progress)
        except KeyboardInterrupt:
            with suppress(grpc.RpcError):
                self._stub.Cancel(
                    job._request, connection.CANCEL_DEADLINE, self._connection.metadata
                )
            raise

    def job(self, job_id: str) -> Job:
        return Job(self, job_id)

    def jobs(self) -> list[JobStatus]:
        """Return every job, oldest first."""
        found: list[JobStatus] = []
        request = pb.ListJobsRequest()
        while True:
            page = self._ask(self._stub.ListJobs, request)
            found += map(JobStatus._of, page.jobs)
            if not page.next_page_token:
                return found
            request.page_token = page.next_page_token

    def workers(self) -> list[WorkerStatus]:
        reply = self._ask(self._stub.ListWorkers, pb.ListWorkersRequest())
        return [WorkerStatus._of(worker) for worker in reply.workers]

    def _ask(self, method: grpc.UnaryUnaryMultiCallable[Any, T], request: object) -> T:
        return self._persist(lambda: method(request, DEADLINE, self._connection.metadata))

    def _persist(self, attempt: Callable[[], T], lasting: bool = False) -> T:
        patience = Patience(self._connection, lasting=lasting)
        while True:
            try:
                reply = attempt()
            except grpc.RpcError as failure:
                time.sleep(patience.pause_after(failure))
            else:
                patience.succeeded()
                return reply


class Job:
    """A job on a master. It goes on whether or not anyone holds this."""

    def __init__(self, client: Client, job_id: str) -> None:
        self._client = client
        self._request = job_request(job_id)
        self.id = self._request.id

    def __repr__(self) -> str:
        return f"Job({self.id!r})"

    def status(self) -> JobStatus:
        return JobStatus._of(self._client._ask(self._client._stub.GetStatus, self._request))

    def cancel(self) -> JobStatus:
        """Stop the job. One that has ended stays as it is."""
        return JobStatus._of(self._client._ask(self._client._stub.Cancel, self._request))

    def delete(self) -> JobStatus:
        """Remove an ended job, with its data and its result."""
        return JobStatus._of(self._client._ask(self._client._stub.Delete, self._request))

    def watch(self, timeout: float | None = None) -> Iterator[JobStatus]:
        """Yield the status whenever it changes, until the job ends or TimeoutError is raised."""
        client, last = self._client, None
        patience = Patience(client._connection, lasting=True, timeout=timeout)
        while not (last and last.ended):
            stream = client._stub.Watch(
                self._request, patience.deadline, client._connection.metadata
            )
            try:
                for status in map(JobStatus._of, stream):
                    patience.succeeded()
                    if status != last:
                        yield (last := status)
            except grpc.RpcError as failure:
                time.sleep(patience.pause_after(failure))
            finally:
                stream.cancel()

    def result(
        self, timeout: float | None = None, progress: Callable[[Progress], None] | None = None
    ) -> Result:
        """Wait for the result. Raise QtomoError if the job failed or was cancelled."""
        for status in self.watch(timeout):
            if progress and not status.ended:
                progress(as_progress(status))
        require_done(status)
        return self._client._persist(self._download, lasting=True)

    def _result_now(self) -> Result:
        return self._client._persist(self._download)

    def _download(self) -> Result:
        call: grpc.UnaryStreamMultiCallable[pb.JobRequest, bytes]
        call = self._client._channel.unary_stream(
            connection.GET_RESULT, pb.JobRequest.SerializeToString
        )
        stream = call(self._request, connection.RESULT_DEADLINE, self._client._connection.metadata)
        try:
            header, data = codec.decode(pb.ResultReply, next(stream, b""))
            arrays = codec.Bundle(header.arrays).fill(pb.ResultReply, data, stream)
            next(stream, None)
        finally:
            stream.cancel()
        return Result.from_arrays(stored_result(header, arrays))
