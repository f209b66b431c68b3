"""What `cluster=` becomes. It can be copied and pickled, and carries neither a key nor a connection."""

import atexit
import os
import sys
import threading
import uuid
import weakref
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from .errors import ClusterError, require_extra

if TYPE_CHECKING:
    from distributed import Client

    from .link import Link

ClusterLike: TypeAlias = "Client | str | os.PathLike[str] | Cluster"

_lock = threading.Lock()
_handles: weakref.WeakValueDictionary[str, "Cluster"] = weakref.WeakValueDictionary()
# One connection for each file. A forked child cannot use its parent's, nor may it close them.
_links: dict[tuple[int, Path], "Link"] = {}


class Cluster:
    def __init__(self, source: "Path | Client | None", name: str | None = None) -> None:
        """The source is None where a pickle has left its client behind."""
        self.source, self._name = source, name or uuid.uuid4().hex
        self._link: Link | None = None
        self._process = os.getpid()
        _handles[self._name] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.source if isinstance(self.source, Path) else None, self._name)

    def link(self) -> "Link":
        """Connected. A file is read again once its service has gone, as a new one may have replaced it."""
        require_extra("distributed")
        from .link import Link

        with _lock:
            if isinstance(self.source, Path):
                return _link_of_file(self.source)
            if self.source is None or self._process != os.getpid():
                raise ClusterError(
                    "this object was given a Dask client in another process, and a client cannot follow it; "
                    "set its `cluster` to a client of this process, a connection file or None"
                )
            self._link = self._link or Link(self.source)
            return self._link


def connect(cluster: ClusterLike) -> Cluster:
    """Fails at once if there is no scheduler. Workers are needed only when there is work."""
    if isinstance(cluster, Cluster):
        return cluster
    distributed = sys.modules.get("distributed")  # whoever has a client has imported it
    if distributed and isinstance(cluster, distributed.Client):
        handle = Cluster(cluster)
    elif isinstance(cluster, str) and "://" in cluster:
        raise ClusterError(
            f"{cluster} is an address; give the connection file of `gpuxc serve`, or a Dask Client"
        )
    elif isinstance(cluster, str | os.PathLike):
        handle = Cluster(Path(cluster).expanduser().absolute())
    else:
        raise TypeError(
            f"cluster is a {type(cluster).__name__}; give a Dask Client or the path of a connection file"
        )
    handle.link()
    return handle


def _link_of_file(path: Path) -> "Link":
    from . import connection_file
    from .link import Link, open_client

    key = os.getpid(), path
    if key in _links and _links[key].client.status != "running":
        _links.pop(key).leave()
    if key not in _links:
        client = open_client(connection_file.read(path))
        try:
            _links[key] = Link(client)
        except BaseException:
            client.close()
            raise
    return _links[key]


def _restore(path: Path | None, name: str) -> Cluster:
    return _handles.get(name) or Cluster(path, name)


@atexit.register
def _leave() -> None:
    for (process, _), link in list(_links.items()):
        if process == os.getpid():
            link.leave()


def _renew_lock() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)
