"""What a release stored opens whole, and gives the results that the release got from it."""

import json
import shutil
import socket

import numpy as np
import pytest
from pyscf.scf import chkfile

import gpuxc

from .processes import HERE, RELEASES, json_from, resumable_run

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
PICKLES = [path for release in RELEASES for path in sorted(release.glob("*.pickle"))]


def recorded(path):
    return json.loads((path.parent / "results.json").read_text())[path.name]


@pytest.mark.parametrize("path", PICKLES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_pickle_opens_in_a_fresh_process(path, tmp_path):
    results = json_from(HERE / "pickles.py", "open", path, folder=tmp_path)
    for name, expected in recorded(path).items():
        if isinstance(expected, str | bool):
            assert results[name] == expected, name
        else:
            tolerance = 1e-6 if name.endswith("gradient") else 1e-9  # it is linear in the SCF's error
            assert np.shape(results[name]) == np.shape(expected), name
            np.testing.assert_allclose(results[name], expected, rtol=0, atol=tolerance, err_msg=name)


@each_release
def test_an_scf_resumes_from_its_checkpoint(release, tmp_path):
    expected = recorded(release / "scf.chk")
    path = shutil.copy(release / "scf.chk", tmp_path)
    result = resumable_run("scf.chk", tmp_path)
    assert result["resumed"] and result["cycles"] <= 2 < expected["cycles"]
    assert result["energy"] == pytest.approx(expected["energy"], abs=1e-8)
    assert chkfile.load(path, "scf/e_tot") == result["energy"]


@each_release
def test_an_optimisation_resumes_at_its_last_geometry(release, tmp_path):
    expected = recorded(release / "optimized.chk")
    shutil.copy(release / "optimized.chk", tmp_path)
    result = resumable_run("optimized.chk", tmp_path)
    assert result["resumed"] and result["steps"] <= 2 < expected["steps"]
    assert result["energy"] == pytest.approx(expected["energy"], abs=1e-5)


@each_release
def test_a_connection_file_is_read_up_to_the_check_of_versions(release, tmp_path):
    """A client refuses a service with other sources, and must say so rather than call the file damaged."""
    security = pytest.importorskip("distributed").Security.temporary()
    content = json.loads((release / "connection.json").read_text())
    content["versions"]["gpuxc"] += "0"  # so that it differs on the release itself too
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"tls://127.0.0.1:{listener.getsockname()[1]}"
        content |= dict(address=address, certificate=security.tls_client_cert, key=security.tls_client_key)
        (path := tmp_path / "gpuxc-cluster.json").touch(0o600)
        path.write_text(json.dumps(content, indent=2))
        with pytest.raises(RuntimeError) as refusal:
            gpuxc.NumInt("cpu", cluster=path)
        assert f"{address} has gpuxc {content['versions']['gpuxc']}" in str(refusal.value)
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()
