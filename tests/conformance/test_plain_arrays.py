"""Every job on plain arrays, on each back end."""

import pytest

from tests.integrator import jobs


@pytest.mark.parametrize(("xc", "spin"), [("lda,pw", 1), ("pbe", 0), ("m05", 1)])
def test_semilocal_jobs(backend, xc, spin):
    jobs.check_semilocal(jobs.integrator_for(backend=backend), xc, spin)


def test_vv10(backend):
    jobs.check_vv10(jobs.integrator_for(backend=backend))
