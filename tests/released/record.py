"""Record a release into a new folder here, named for its commit. The tests then hold every later one to it.

    PYTHONPATH=CHECKOUT python tests/released/record.py

CHECKOUT is a clean clone at the release. Never record a folder again to make a test pass.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from pickles import CASES
from processes import HERE, json_from, python, resumable_run, service

import gpuxc


def text(value, depth):
    """JSON with a line for each key, down to a depth."""
    if not (depth and isinstance(value, dict) and value):
        return json.dumps(value)
    rows = ",\n".join(f"{json.dumps(key)}: {text(x, depth - 1)}" for key, x in value.items())
    return "{\n " + rows.replace("\n", "\n ") + "\n}"


def record(target, scratch):
    interface = json_from(HERE / "interface.py", folder=scratch)
    (target / "interface.json").write_text(text(interface, 3) + "\n")

    results = {}
    for path in (target / f"{name}.pickle" for name in CASES):
        done = python(HERE / "pickles.py", "write", path, folder=scratch)
        assert done.returncode == 0, done.stderr
        results[path.name] = json_from(HERE / "pickles.py", "open", path, folder=scratch)
    for name in ("scf.chk", "optimized.chk"):
        result = resumable_run(name, scratch)
        results[name] = {key: result[key] for key in ("energy", "cycles", "steps") if key in result}
        shutil.copy(scratch / name, target)
    (target / "results.json").write_text(text(results, 2) + "\n")

    with service(path := scratch / "connection.json"):
        connection = json.loads(path.read_text()) | dict.fromkeys(["address", "certificate", "key"], "")
    (target / "connection.json").write_text(text(connection, 2) + "\n")


if __name__ == "__main__":
    checkout = Path(gpuxc.__file__).parents[1]
    git = ["git", "-C", checkout]
    assert not subprocess.check_output([*git, "status", "--porcelain", "gpuxc"]), f"{checkout} has changes"
    commit = subprocess.check_output([*git, "rev-parse", "--short=7", "HEAD"], text=True).strip()
    with tempfile.TemporaryDirectory() as folder:
        (draft := Path(folder) / commit).mkdir()
        record(draft, Path(folder))
        private = [HERE, checkout, sys.prefix, f"{Path.home()}/", tempfile.gettempdir(), "-----BEGIN"]
        for path in draft.iterdir():
            found = [word for word in map(str, private) if word.encode() in path.read_bytes()]
            assert not found, f"{path.name} holds {found}"
        print(f"recorded {checkout} in {shutil.copytree(draft, HERE / commit)}")
