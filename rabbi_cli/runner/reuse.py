"""Decide whether a job's results still hold in a later run."""

from pydantic import BaseModel

from rabbi_cli.arrivals.function import FunctionModel
from rabbi_cli.runner.jobs import Job, PolicyJob
from rabbi_cli.user_code.loading import Code
from rabbi_cli.user_code.self_contained import is_plain_data


def is_reusable(job: Job) -> bool:
    """Whether the job's hash covers all that its results depend on.

    It doesn't if a user's policy or arrival function may read a file, a database, the environment
    or anything else that the spec doesn't name.
    """
    for source in (job.setting.arrivals, job.setting.history_source):
        if isinstance(source, FunctionModel) and _may_read_data(source.function, source.params):
            return False
    return not (isinstance(job, PolicyJob) and _policy_may_read_data(job.policy))


def _policy_may_read_data(policy: BaseModel) -> bool:
    fields = dict(policy)
    codes = [value for value in fields.values() if isinstance(value, Code)]
    return any(_may_read_data(code, fields.get("params")) for code in codes)


def _may_read_data(code: Code, params: object) -> bool:
    return not (code.is_self_contained() and is_plain_data(params))
