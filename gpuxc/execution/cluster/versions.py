"""What all processes of a cluster must have in common."""

import hashlib
import sys
from importlib import metadata
from pathlib import Path

from ...backends.cuda.compiler import KERNELS
from ...version import __version__
from .errors import ClusterError


def _fingerprint() -> str:
    """Of all the package's sources, since two checkouts can differ under one version number."""
    digest = hashlib.sha256()
    for sources in (Path(__file__).parents[2].rglob("*.py"), KERNELS.glob("*.cu*")):
        for source in sorted(sources, key=Path.as_posix):
            digest.update(source.read_text(encoding="utf-8").encode())  # as text: line endings do not count
    return digest.hexdigest()[:8]


VERSIONS = {
    "gpuxc": f"{__version__}+{_fingerprint()}",
    "distributed": metadata.version("distributed"),
    "Python": "{}.{}".format(*sys.version_info),
}


def require_same(who: str, theirs: dict[str, str], we: str = "this process") -> None:
    differences = [
        f"{who} has {name} {theirs.get(name)}, but {we} has {ours}"
        for name, ours in VERSIONS.items()
        if theirs.get(name) != ours
    ]
    if differences:
        raise ClusterError(f"{'; '.join(differences)}. Install the same on both, and restart the service")
