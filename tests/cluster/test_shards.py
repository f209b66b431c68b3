"""Cutting a plan, with no cluster."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpuxc import functional
from gpuxc.backends.stages import Limits
from gpuxc.cluster import shards
from gpuxc.cluster.resident import ShardEngine
from gpuxc.integrator.engine import Engine
from gpuxc.pyscf.engines import shells_of
from gpuxc.system.shells import pack_shells
from tests.systems import grid, hartree_fock, molecule

LIMITS = Limits(threads=1, memory=1e9)


def cut(engine, count):
    plan = engine.new_plan(complete=False, every_point=False, threads=1)
    return [shards.cut(plan, run) for run in shards.runs(plan.costs, [1] * count) if run.stop > run.start]


@given(st.lists(st.floats(1, 1e6), max_size=60), st.lists(st.floats(0.01, 100), min_size=1, max_size=9))
def test_runs_hold_every_tile_once_and_follow_the_speeds(costs, speeds):
    runs = shards.runs(np.array(costs), speeds)
    assert [tile for run in runs for tile in range(run.start, run.stop)] == list(range(len(costs)))
    for run, speed in zip(runs, speeds, strict=True):
        assert abs(sum(costs[run]) - sum(costs) * speed / sum(speeds)) <= 1.000001 * max(costs, default=0)


@given(st.integers(1, 9), st.integers(0, 3), st.randoms())
def test_a_block_travels_as_its_triangle(size, sets, random):
    functions = np.array(sorted(random.sample(range(size), random.randint(1, size))))
    matrices = np.random.default_rng(size).normal(size=(sets, size, size))
    matrices = matrices + matrices.swapaxes(1, 2)
    block = matrices[:, functions][:, :, functions]
    packed = matrices.reshape(sets, size**2)[:, shards.Footprint(None, functions, 0).elements(size)]
    np.testing.assert_array_equal(shards.squares(packed, len(functions)), block)
    np.testing.assert_array_equal(shards.triangles(block), packed)


@pytest.mark.parametrize("count", [2, 7, 1000])
def test_shards_drop_just_what_the_whole_plan_does(count):
    """At a tolerance so loose that other cutoffs would show."""
    mol = molecule("O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59; Li 7 0 0; H 8.6 0 0")
    grids, dm, pbe = grid(mol, (30, 110)), hartree_fock(mol), functional("pbe")
    engine = Engine(pack_shells(shells_of(mol), mol.cart), grids.coords, grids.weights, "cpu")
    exact, whole = (engine.xc_build(pbe, dm[None, None].copy(), loose, LIMITS) for loose in (0, 1e-3))
    energy, matrix = 0, np.zeros_like(dm)
    for plan, footprint in cut(engine, count):
        block = np.ix_(footprint.functions, footprint.functions)
        part = ShardEngine(plan, "cpu", 0).xc_build(pbe, dm[block][None, None], 1e-3, LIMITS)
        energy += part.energy[0]
        matrix[block] += part.matrix[0, 0]
    assert abs(whole.matrix - exact.matrix).max() > 1e-7
    np.testing.assert_allclose(matrix, whole.matrix[0, 0], rtol=0, atol=1e-12)
    assert energy == pytest.approx(whole.energy[0], abs=1e-12, rel=0)


def test_a_shard_that_no_function_reaches_gives_zeros():
    shells = pack_shells([((0, 0, 0), 1, [1.0], [1.0])], cartesian=False)
    [(plan, _)] = cut(Engine(shells, np.full((5, 3), 1e3), np.ones(5), "cpu"), 2)
    build = ShardEngine(plan, "cpu", 0).xc_build(functional("pbe"), np.eye(3)[None, None], 1e-10, LIMITS)
    assert not any(part.any() for part in build)
