"""`--all-frames`: the calculation for each molecule of a file. A bad one loses no other."""

from collections.abc import Callable, Iterator
from typing import Any

from ..execution.cluster.errors import ClusterError
from .console import UserError, logger
from .formats import Geometry
from .workflow import Workflow


def results(
    workflow: Workflow, frames: list[Callable[[], Geometry]], save_geometries: Callable[[str], None]
) -> Iterator[dict[str, Any]]:
    """Each has its `frame`, from 1, and a failed one only an `error` besides."""
    geometries: dict[int, str] = {}
    for number, read in enumerate(frames, 1):

        def save(text: str, number: int = number) -> None:
            geometries[number] = text
            save_geometries("".join(geometries.values()))

        workflow.progress(f"frame {number} of {len(frames)}")
        try:
            result = workflow.run(read(), save)[1]
        except (ClusterError, BrokenPipeError):
            raise
        except Exception as error:
            result = {"error": str(error) if isinstance(error, UserError) else repr(error)}
            logger.warning("frame %d has failed: %s", number, result["error"])
        yield {"frame": number} | result
