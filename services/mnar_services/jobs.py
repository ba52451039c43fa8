"""What a client can do with a job that has been accepted."""

import json

from sqlalchemy import Connection, delete, func, select

from mnar_engine.errors import AnalysisError
from mnar_services import audit
from mnar_services.audit import Caller
from mnar_services.errors import ConflictError
from mnar_services.ownership import AnyRow, Query, find, owned, page
from mnar_services.parts import end_job
from mnar_services.resources import UNFINISHED, Job, JobPage, Status
from mnar_services.store import Store
from mnar_services.tables import datasets, jobs, parts, results


def get_job(store: Store, caller: Caller, job_id: str) -> Job:
    with store.read() as connection:
        row = find(connection, jobs, _with_progress(caller), job_id)
    return job_resource(row, row.progress)


def list_jobs(store: Store, caller: Caller, status: Status | None, after: str | None, limit: int) -> JobPage:
    query = _with_progress(caller)
    with store.read() as connection:
        rows, cursor = page(connection, jobs, query.where(jobs.c.status == status) if status else query, after, limit)
    return JobPage(items=[job_resource(row, row.progress) for row in rows], next=cursor)


def get_result(store: Store, caller: Caller, job_id: str) -> str:
    """The JSON exactly as it was stored."""
    with store.write() as connection:
        job = find(connection, jobs, owned(jobs, caller).add_columns(results.c.result).outerjoin(results), job_id)
        if job.status != "succeeded":
            raise _no_result(job_resource(job, 0))
        audit.record(connection, caller, "result.read", job_id)
    return str(job.result)


def cancel_job(store: Store, caller: Caller, job_id: str) -> Job:
    """A job that has already ended stays as it is."""
    with store.write() as connection:
        job = find(connection, jobs, owned(jobs, caller).with_for_update(), job_id)
        if job.status in UNFINISHED:
            end_job(connection, job.number, "cancelled")
            audit.record(connection, caller, "job.cancel", job_id)
    return get_job(store, caller, job_id)


def delete_job(store: Store, caller: Caller, job_id: str) -> None:
    """With its result and any inline data. If it is running, it stops."""
    with store.write() as connection:
        remove_job(connection, caller, find(connection, jobs, owned(jobs, caller).with_for_update(), job_id))
    store.erase_deleted()


def remove_job(connection: Connection, caller: Caller, job: AnyRow) -> None:
    connection.execute(delete(jobs).where(jobs.c.id == job.id))
    connection.execute(delete(datasets).where(datasets.c.id == job.dataset_id, datasets.c.inline))
    audit.record(connection, caller, "job.delete", job.id)


def job_resource(row: AnyRow, progress: float | None) -> Job:
    return Job(
        id=row.id,
        status=row.status,
        progress=1 if row.status == "succeeded" else round(progress or 0, 4),
        error=json.loads(row.error or "null"),
        method=row.method,
        dataset_id=row.dataset_id,
        analysis=json.loads(row.analysis),
        created_at=row.created_at,
        started_at=row.started_at,
        finished_at=row.finished_at,
    )


def in_analysis(error: AnalysisError) -> AnalysisError:
    """The engine's error, with its field named as in a job's request."""
    return AnalysisError(error.code, error.cause, error.remedy, ".".join(filter(None, ["analysis", error.field])))


def _with_progress(caller: Caller) -> Query:
    progress = select(func.avg(parts.c.progress)).where(parts.c.job_number == jobs.c.number).scalar_subquery()
    return owned(jobs, caller).add_columns(progress.label("progress"))


def _no_result(job: Job) -> ConflictError:
    if job.error:
        return ConflictError("job_failed", f"The job failed: {job.error.cause}", job.error.remedy, job.error.field)
    if job.status == "cancelled":
        return ConflictError("job_cancelled", "The job was cancelled.", "Submit it again.")
    return ConflictError("job_not_finished", f"The job is {job.status}.", "Ask again when it has succeeded.")
