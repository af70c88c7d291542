"""Talking to a master, blocking or with asyncio."""

from qtomo.client.asynchronous import AsyncClient, AsyncJob
from qtomo.client.blocking import Client, Job
from qtomo.client.status import JobStatus, WorkerStatus

__all__ = ["AsyncClient", "AsyncJob", "Client", "Job", "JobStatus", "WorkerStatus"]
