"""How a cluster fails: with the cause and the cure, and within a time."""

import math
import os
from importlib.util import find_spec

TIMEOUT_VARIABLE = "GPUXC_CLUSTER_TIMEOUT"
DEFAULT_TIMEOUT = 20.0


class ClusterError(RuntimeError):
    """The cluster cannot do the work. Nothing is computed locally in its place."""


def timeout() -> float:
    """The seconds to wait for an answer from the scheduler, or for a worker to appear."""
    text = os.environ.get(TIMEOUT_VARIABLE) or str(DEFAULT_TIMEOUT)
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds <= 1e6:
        raise ClusterError(f"{TIMEOUT_VARIABLE} is {text!r}; give a positive number of seconds, such as 60")
    return seconds


def require_extra(*packages: str) -> None:
    for package in packages:
        if find_spec(package) is None:
            raise ClusterError(f"a cluster needs the package {package}: pip install 'gpuxc[cluster]'")
