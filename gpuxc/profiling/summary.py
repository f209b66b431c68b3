"""A recording's spans, added up."""

import math
from collections import defaultdict
from typing import Any

from ..recording import Span, Work

PARTS = (
    "XC",
    "plan",
    "Coulomb and exchange",
    "external charges",
    "integrals",
    "grid",
    "diagonalisation",
    "guess",
    "compilation",
)
XC_STAGES = (
    "basis values",
    "gather and scatter",
    "density",
    "pointwise step",
    "contraction",
    "forces",
    "screening and sums",
)
JOB = XC_STAGES[-1]  # a batch's span, which holds its stages
EXCHANGE_STAGES = (
    "three-centre integrals",
    "factoring",
    "half transform",
    "exchange products",
    "tensor storage",
)
STAGES = (*XC_STAGES, "pair expansion", "Coulomb integrals", "metric", *EXCHANGE_STAGES, "pair potentials")


def parts(spans: list[Span], seconds: float) -> dict[str, float]:
    """Wall time by part. Each moment counts once, for the innermost part."""
    totals = dict.fromkeys(PARTS, 0.0)
    for span in spans:
        if span.part in totals and not span.on_helper:
            totals[span.part] += span.seconds - span.inner_seconds
    return totals | {"other": max(0.0, seconds - sum(totals.values()))}


def compile_seconds(spans: list[Span]) -> float:
    """Threads wait for each other's compilations, so overlaps count once."""
    total, reached = 0.0, -math.inf
    for start, end in sorted((s.start, s.start + s.seconds) for s in spans if s.part == "compilation"):
        total, reached = total + max(0.0, end - max(start, reached)), max(end, reached)
    return total


def stages(spans: list[Span]) -> dict[str, Work]:
    """Each stage's work, with its seconds summed over the threads and compilation left out."""
    sums: dict[str, list[float]] = defaultdict(lambda: [0.0] * (len(Work._fields) - 1))
    for span in spans:
        own_share = 1 - span.inner_seconds / span.seconds if span.inner_seconds else 1.0
        for work in span.work:
            stage, seconds, *counts = work
            sums[stage] = [
                a + float(b) for a, b in zip(sums[stage], [seconds * own_share, *counts], strict=True)
            ]
    if JOB in sums:
        sums[JOB][0] = max(
            0.0, 2 * sums[JOB][0] - sum(sums[stage][0] for stage in XC_STAGES if stage in sums)
        )
    return {stage: Work(stage, *sums[stage]) for stage in STAGES if stage in sums}


def stage_facts(work: Work, peak: tuple[float, float]) -> dict[str, Any]:
    flops, seconds = work.fp64_flops + work.fp32_flops, max(work.seconds, 1e-9)
    at_peak = work.fp64_flops / peak[0] + work.fp32_flops / peak[1]
    return {
        "seconds": work.seconds,
        "flops": flops,
        "bytes": work.bytes,
        "flops_per_second": flops / seconds,
        "share_of_peak": at_peak / seconds,
        "fp32_share": work.fp32_flops / flops if flops else None,
        "functions_kept": work.kept / work.tiles if work.tiles else None,
    }
