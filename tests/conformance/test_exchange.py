"""Fitted exchange on each back end, against stock PySCF."""

import numpy as np
import pytest
from pyscf import scf

import gpuxc
from tests.coulomb import SMALL, SMALL_FIT
from tests.exchange import check_exchange


def test_matrices_and_the_gradient(backend):
    check_exchange(SMALL, SMALL_FIT, backend=backend)


@pytest.mark.slow
@pytest.mark.parametrize("omega", [0.4, -0.4])
def test_a_range(backend, omega):
    check_exchange(SMALL, SMALL_FIT[1:], omega=omega, backend=backend)


@pytest.mark.slow
def test_a_whole_scf_its_gradient_and_a_spectrum(backend):
    def calculate(prepare):
        mf = prepare(scf.RHF(SMALL).density_fit(SMALL_FIT).set(conv_tol=1e-11))
        return mf.kernel(), mf.Gradients().kernel(), mf.TDA().run(nstates=2).e

    with gpuxc.profile() as report:
        ours = calculate(lambda mf: gpuxc.accelerate(mf, backend))
    for each, theirs, atol in zip(ours, calculate(lambda mf: mf), (1e-9, 1e-7, 1e-6), strict=True):
        np.testing.assert_allclose(each, theirs, rtol=0, atol=atol)
    assert "half transform" in report.as_dict()["stages"]
    assert not report.as_dict()["fallbacks"]
