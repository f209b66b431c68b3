"""Draw the sections of a run that have a plot:  python -m benchmarks.plots RUN.json FOLDER"""

import json
import sys
from itertools import groupby, product
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure


def growth(rows: list[dict[str, Any]]) -> Figure:
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    panels = {
        "seconds": {
            "on the grid": "seconds",
            "plan": "plan_seconds",
            "matrix passes": "matrix_passes_seconds",
        },
        "MB": {"working memory": "megabytes", "with the matrices": "peak_megabytes"},
    }
    sizes = [row["functions"] for row in rows]
    for axes, (unit, curves) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for label, key in curves.items():
            axes.loglog(sizes, [row[key] for row in rows], "o-", label=label)
        first = rows[0][next(iter(curves.values()))]
        axes.loglog(sizes, [first * size / sizes[0] for size in sizes], ":", color="grey", label="linear")
        axes.set_xticks(sizes, [row["case"] for row in rows])
        axes.set_xticks([], minor=True)
        axes.set(ylabel=unit)
        axes.legend(frameon=False)
    return figure


def crossover(rows: list[dict[str, Any]]) -> Figure:
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    panels = {"cycle_seconds": "seconds a cycle", "megabytes": "MB"}
    for axes, (key, unit) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for (series, line), (method, colour) in product(
            {"chain": "o-", "compact": "s--"}.items(), {"fitted": "C0", "seminumerical": "C1"}.items()
        ):
            own = [row for row in rows if row["series"] == series and row[method][key] != "not run"]
            sizes, values = [row["functions"] for row in own], [row[method][key] for row in own]
            axes.loglog(sizes, values, line, color=colour, label=f"{method}, {series}")
        axes.set_xticks(ticks := [250, 500, 1000, 2000, 4000], map(str, ticks))
        axes.set_xticks([], minor=True)
        axes.set(xlabel="basis functions", ylabel=unit)
    figure.axes[0].legend(frameon=False)
    return figure


def tolerance(rows: list[dict[str, Any]]) -> Figure:
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    for case, own in groupby(rows, lambda row: row["case"]):
        screened = [row for row in own if float(row["tolerance"])]
        axes.semilogy(
            [row["seconds"] for row in screened], [row["error"] for row in screened], "o-", label=case
        )
    for row in screened:
        place = row["seconds"], row["error"]
        axes.annotate(row["tolerance"], place, xytext=(6, 2), textcoords="offset points")
    axes.set(
        xlabel="seconds a build", ylabel="largest error", title="Each point is one tolerance", xmargin=0.1
    )
    axes.set_xlim(left=0)
    axes.legend(frameon=False)
    return figure


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    sections = json.loads(Path(sys.argv[1]).read_text())["sections"]
    for draw in (growth, crossover, tolerance):
        if draw.__name__ in sections:
            draw(sections[draw.__name__]["rows"]).savefig(Path(sys.argv[2]) / f"{draw.__name__}.png", dpi=100)
