"""Routes for jobs."""

from typing import Annotated

from anyio import to_thread
from fastapi import Header, Request, Response

from mnar_api.context import After, Client, Limit, Service, guarded_router
from mnar_api.problems import documented
from mnar_engine.schema.methods import Result
from mnar_services import jobs
from mnar_services.resources import Job, JobPage, JobRequest, Status
from mnar_services.submission import submit

router = guarded_router("jobs")
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        pattern=r"^[!-~]{1,255}$",
        description="Repeating a submission with the same key gives the same job, for as long as that is kept.",
    ),
]


@router.post("", status_code=202, responses=documented(400, 404, 413))
async def submit_job(
    body: JobRequest, request: Request, response: Response, service: Service, caller: Client, key: IdempotencyKey = None
) -> Job:
    """Checks all that can be checked without fitting, then stores the job. From then on it cannot be lost."""
    job = await to_thread.run_sync(
        submit, service.store, service.dispatcher, caller, body, key, limiter=service.checking
    )
    request.state.job_id, response.headers["Location"] = job.id, f"/v1/jobs/{job.id}"
    return job


@router.get("")
def list_jobs(
    service: Service, caller: Client, status: Status | None = None, after: After = None, limit: Limit = 100
) -> JobPage:
    return jobs.list_jobs(service.store, caller, status, after, limit)


@router.get("/{job_id}", responses=documented(404))
def get_job(job_id: str, service: Service, caller: Client) -> Job:
    return jobs.get_job(service.store, caller, job_id)


@router.get("/{job_id}/result", response_model=Result, responses=documented(404, 409))
def get_result(job_id: str, service: Service, caller: Client) -> Response:
    """The result of a job that has succeeded, byte for byte as it was stored."""
    return Response(jobs.get_result(service.store, caller, job_id), media_type="application/json")


@router.post("/{job_id}/cancel", responses=documented(404))
def cancel_job(job_id: str, service: Service, caller: Client) -> Job:
    """Stops a job. One that has already ended stays as it is."""
    return jobs.cancel_job(service.store, caller, job_id)


@router.delete("/{job_id}", status_code=204, responses=documented(404))
def delete_job(job_id: str, service: Service, caller: Client) -> None:
    """Removes the job for good, with its result and any inline data. If it is running, it stops."""
    jobs.delete_job(service.store, caller, job_id)
