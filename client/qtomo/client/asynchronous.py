"""The asyncio client. Each method is that of the blocking one, awaited."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import aclosing, suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypeVar

import grpc

from qtomo.client import connection
from qtomo.client.connection import DEADLINE, Connection, Patience, Submission, Tls, job_request
from qtomo.client.status import JobStatus, WorkerStatus, as_progress, require_done
from qtomo.result import Result
from qtomo_common.rpc import codec
from qtomo_common.rpc.jobs import GO_AHEAD, stored_result
from qtomo_common.rpc.transport import open_async_channel
from qtomo_estimator.run import Progress
from qtomo_protos.v1 import tomography_pb2 as pb
from qtomo_protos.v1.tomography_pb2_grpc import TomographyStub

if TYPE_CHECKING:
    from qtomo_protos.v1.tomography_pb2_grpc import TomographyAsyncStub

T = TypeVar("T")


class AsyncClient:
    """Like `Client`. It belongs to the event loop in which it is first used."""

    def __init__(
        self,
        address: str,
        *,
        tls: Tls = None,
        token: str | None = None,
        reconnect_seconds: float = 600.0,
    ) -> None:
        self._connection = Connection(address, tls, token, reconnect_seconds)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_exception: object) -> None:
        await self.close()

    def __repr__(self) -> str:
        return f"AsyncClient({self.address!r})"

    @property
    def address(self) -> str:
        return str(self._connection.address)

    async def close(self) -> None:
        await self._channel.close()

    async def submit(
        self, data: Any, *, target: Any = None, request_id: str | None = None, **options: Any
    ) -> AsyncJob:
        submission = await asyncio.to_thread(Submission.of, data, target, request_id, options)
        if not self._connection.reached:
            await self.workers()
        status = await self._persist(lambda: self._upload(submission), lasting=True)
        return AsyncJob(self, status.id)

    async def fit(
        self, data: Any, *, progress: Callable[[Progress], None] | None = None, **options: Any
    ) -> Result:
        """Submit and wait. Cancelling the task cancels the job."""
        job = await self.submit(data, **options)
        try:
            return await job.result(progress=progress)
        except asyncio.CancelledError:
            with suppress(grpc.RpcError, grpc.aio.UsageError):
                metadata = self._connection.metadata
                await self._stub.Cancel(
                    job._request, timeout=connection.CANCEL_DEADLINE, metadata=metadata
                )
            raise

    def job(self, job_id: str) -> AsyncJob:
        return AsyncJob(self, job_id)

    async def jobs(self) -> list[JobStatus]:
        found: list[JobStatus] = []
        request = pb.ListJobsRequest()
        while True:
            page = await self._ask(self._stub.ListJobs, request)
            found += map(JobStatus._of, page.jobs)
            if not page.next_page_token:
                return found
            request.page_token = page.next_page_token

    async def workers(self) -> list[WorkerStatus]:
        reply = await self._ask(self._stub.ListWorkers, pb.ListWorkersRequest())
        return [WorkerStatus._of(worker) for worker in reply.workers]

    @cached_property
    def _channel(self) -> grpc.aio.Channel:
        return open_async_channel(self._connection.address, self._connection.credentials, "master")

    @cached_property
    def _stub(self) -> TomographyAsyncStub:
        return TomographyStub(self._channel)

    async def _upload(self, submission: Submission) -> pb.JobStatus:
        method: grpc.aio.StreamUnaryMultiCallable[bytes, pb.JobStatus]
        method = self._channel.stream_unary(connection.SUBMIT, None, pb.JobStatus.FromString)
        call = method(timeout=submission.deadline, metadata=self._connection.metadata)
        messages = submission.messages()
        try:
            # Writing to a call that has been refused would hide the reason for the refusal.
            with suppress(asyncio.InvalidStateError):
                await call.write(next(messages))
                if GO_AHEAD in list(await call.initial_metadata()):
                    for message in messages:
                        await call.write(message)
                    await call.done_writing()
            return await call
        finally:
            call.cancel()

    async def _ask(self, method: grpc.aio.UnaryUnaryMultiCallable[Any, T], request: object) -> T:
        metadata = self._connection.metadata
        return await self._persist(lambda: method(request, timeout=DEADLINE, metadata=metadata))

    async def _persist(self, attempt: Callable[[], Awaitable[T]], lasting: bool = False) -> T:
        patience = Patience(self._connection, lasting=lasting)
        while True:
            try:
                reply = await attempt()
            except grpc.RpcError as failure:
                await asyncio.sleep(patience.pause_after(failure))
            else:
                patience.succeeded()
                return reply


class AsyncJob:
    """Like `Job`."""

    def __init__(self, client: AsyncClient, job_id: str) -> None:
        self._client = client
        self._request = job_request(job_id)
        self.id = self._request.id

    def __repr__(self) -> str:
        return f"AsyncJob({self.id!r})"

    async def status(self) -> JobStatus:
        return JobStatus._of(await self._client._ask(self._client._stub.GetStatus, self._request))

    async def cancel(self) -> JobStatus:
        return JobStatus._of(await self._client._ask(self._client._stub.Cancel, self._request))

    async def delete(self) -> JobStatus:
        return JobStatus._of(await self._client._ask(self._client._stub.Delete, self._request))

    async def watch(self, timeout: float | None = None) -> AsyncGenerator[JobStatus, None]:
        client, last = self._client, None
        patience = Patience(client._connection, lasting=True, timeout=timeout)
        while not (last and last.ended):
            stream = client._stub.Watch(
                self._request, timeout=patience.deadline, metadata=client._connection.metadata
            )
            try:
                async for message in stream:
                    patience.succeeded()
                    if (status := JobStatus._of(message)) != last:
                        yield (last := status)
            except grpc.RpcError as failure:
                await asyncio.sleep(patience.pause_after(failure))
            finally:
                stream.cancel()

    async def result(
        self, timeout: float | None = None, progress: Callable[[Progress], None] | None = None
    ) -> Result:
        async with aclosing(self.watch(timeout)) as statuses:
            async for status in statuses:
                if progress and not status.ended:
                    progress(as_progress(status))
        require_done(status)
        return await self._client._persist(self._download, lasting=True)

    async def _download(self) -> Result:
        method: grpc.aio.UnaryStreamMultiCallable[pb.JobRequest, bytes]
        method = self._client._channel.unary_stream(
            connection.GET_RESULT, pb.JobRequest.SerializeToString
        )
        metadata = self._client._connection.metadata
        call = method(self._request, timeout=connection.RESULT_DEADLINE, metadata=metadata)
        try:
            stream = aiter(call)
            header, data = codec.decode(pb.ResultReply, await anext(stream, b""))
            arrays = await codec.Bundle(header.arrays).fill_async(pb.ResultReply, data, stream)
            await anext(stream, None)
        finally:
            call.cancel()
        return await asyncio.to_thread(Result.from_arrays, stored_result(header, arrays))
