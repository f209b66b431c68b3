"""`Integrator` on two worker processes, and a new job with no code of its own for the cluster."""

import pickle

import numpy as np
import pytest

from gpuxc.execution.job import job
from gpuxc.execution.options import executor_for
from tests.coulomb import check_charges, check_coulomb
from tests.integrator import jobs
from tests.systems import WATER, molecule

from .new_job import Values, skewed


@pytest.mark.parametrize(("xc", "spin"), [("pbe", 0), ("m05", 1)])
def test_semilocal_jobs(service, client, nothing_local, xc, spin):
    jobs.check_semilocal(jobs.integrator_for(cluster=service.file), xc, spin)


def test_vv10_from_a_pickle(service, client, nothing_local):
    integrator = pickle.loads(pickle.dumps(jobs.integrator_for(cluster=service.file)))
    assert integrator.cluster == service.file
    jobs.check_vv10(integrator)


@pytest.mark.parametrize("points", [0, 1, 30])
def test_a_new_job_gives_what_it_does_locally(client, points):
    random = np.random.default_rng(0)
    plan = Values(np.triu(np.tril(random.normal(size=(32, points)), 2), -2))
    inputs = 2.0, random.normal(size=points), random.normal(size=(3, 32, 32))
    (energy, along, matrices), expected = (
        executor_for("cpu", 0, 1, None, where).run(skewed, plan, *inputs) for where in (client, None)
    )
    for ours, theirs in zip(
        (energy, *along, matrices), (expected[0], *expected[1], expected[2]), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12, atol=1e-12, strict=True)


def test_an_input_without_a_kind_is_refused_where_it_is_declared():
    with pytest.raises(TypeError, match="one input for each"):
        job(part="XC", takes=(), gives=(), trials=list)(lambda piece, forgotten: None)


@pytest.mark.parametrize("basis", [None, "def2-universal-jfit"], ids=["exact", "fitted"])
@pytest.mark.parametrize("atom", [WATER + "; He 0 0 3", "He 0 0 0"], ids=["two shards", "one"])
def test_coulomb(service, client, nothing_local, basis, atom):
    check_coulomb(molecule(atom), basis, cluster=service.file)


def test_charges(service, client, nothing_local):
    check_charges(molecule(), cluster=service.file)
