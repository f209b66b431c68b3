"""What tests run inside a worker, to watch it or to make it fail."""

import gc
import os
import signal
import time

from gpuxc.backends.cuda import availability
from gpuxc.execution import local
from gpuxc.execution.cluster.worker import Request
from gpuxc.grid.plan import Plan
from gpuxc.terms.xc.incremental import PreviousBuild

_answer = Request.answer


def _plans(dask_worker):
    held = [getattr(data, "value", None) for data in list(dask_worker.data.values())]
    return [plan for plan in held if isinstance(plan, Plan)]


def shards(dask_worker):
    """For each shard that is held: its tiles, its functions, and the builds since its last whole one."""

    def steps(plan):
        return getattr(local.remembered_for(plan).get(PreviousBuild), "steps", None)

    return [(plan.tile_count, plan.shells.function_count, steps(plan)) for plan in _plans(dask_worker)]


def shards_in_memory():
    gc.collect()
    kinds = [type(each) for each in gc.get_objects()]
    return max(kinds.count(Plan), kinds.count(PreviousBuild))


def signal_self_in_next_job(number=signal.SIGKILL):
    """With the work done and the build remembered, but the reply not sent."""

    def answer(*arguments):
        reply = _answer(*arguments)
        os.kill(os.getpid(), number)
        return reply

    Request.answer = answer


def slow_down(seconds_a_tile):
    def answer(self, plan, *arguments):
        reply, delay = _answer(self, plan, *arguments), seconds_a_tile * plan.tile_count
        return reply._replace(seconds=reply.seconds + delay)

    Request.answer = answer


def stall(started):
    def answer(*arguments):
        started.touch()
        time.sleep(3600)

    Request.answer = answer


def mend():
    Request.answer = _answer


def gpu_problem():
    return availability.problem()


def back_ends(dask_worker):
    return {local._remembered[plan][0][0] for plan in _plans(dask_worker)}


def fail_in_cuda(sticky):
    """An illegal address, after which a real driver fails every call."""
    import cupy

    from gpuxc.backends.cuda.batch import CudaBatch

    contract = CudaBatch.contract

    def fail(*arguments):
        raise cupy.cuda.runtime.CUDARuntimeError(700)

    def fail_in_job(*arguments):
        CudaBatch.contract = contract
        if sticky:
            cupy.cuda.runtime.deviceSynchronize = CudaBatch.contract = fail
        fail()

    CudaBatch.contract = fail_in_job
