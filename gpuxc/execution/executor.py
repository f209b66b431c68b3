"""Where jobs run, and with which settings."""

from dataclasses import dataclass
from typing import Any

from .. import recording
from . import local
from .cluster.handle import Cluster
from .job import Inputs, Job, Output, Settings

_reported: set[str] = set()


@dataclass(frozen=True)
class Executor:
    """With a cluster, the back end is its workers', and no job runs in this process."""

    settings: Settings
    cluster: Cluster | None = None

    def run(self, job: Job[Inputs, Output], over: Any, *inputs: Inputs.args, **_: Inputs.kwargs) -> Output:
        """Give the inputs by position. From a cluster, the output's arrays are NumPy's."""
        if self.cluster:
            self.cluster.link()  # fails before a plan is made, and says so if Dask is missing
        plan = job.plan(over, self.settings.tolerance, self.settings.limits.threads)
        with recording.span(job.part, job.name, "on the cluster" if self.cluster else job.stage):
            if self.cluster:
                from .cluster import client

                return client.execute(job, plan, self.settings, inputs, self.cluster)
            output, problem = local.execute(job, plan, self.settings, inputs)
        if problem:
            message = f'gpuxc runs on the CPU, because {problem}. backend="cpu" skips the search for a GPU'
            problem.report(message, _reported)
        return output

    def with_settings(self, **changes: Any) -> "Executor":
        return Executor(self.settings._replace(**changes), self.cluster)
