"""Draws time and memory against n. Usage: plot_scaling.py RESULTS.json PICTURE.png"""

import json
import sys
from pathlib import Path

import matplotlib.pyplot as plt

LAST = 10_000_000


def main(source: str, target: str) -> None:
    results = json.loads(Path(source).read_text())
    curves = [one for one in results["benchmarks"] if one["name"].startswith("test_scaling[")]
    if not curves:
        print("The results hold no scaling benchmark, so there is nothing to draw.")
        return
    figure, panels = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
    for number, curve in enumerate(curves):
        name, points = curve["params"]["name"], list(curve["extra_info"].values())
        rows = [point["rows"] for point in points]
        style = {"color": f"C{number}", "linewidth": 1 if name.startswith("peer") else 2.2}
        powers = {"seconds": 2, "added_mb": 2 if "n×n" in name else 1}
        for axes, (key, power) in zip(panels, powers.items(), strict=True):
            values = [point[key] if key == "seconds" else max(point[key], 1) for point in points]
            axes.loglog(
                rows, values, "s-" if name.startswith("peer") else "o-", label=name, **style
            )
            if rows[-1] < LAST:
                end = values[-1] * (LAST / rows[-1]) ** power
                axes.loglog([rows[-1], LAST], [values[-1], end], ":", **style)
    panels[0].set(xlabel="rows", ylabel="seconds", title="A linear fit with standard errors")
    panels[1].set(
        xlabel="rows",
        ylabel="MB",
        title="Peak memory above the imports, data included",
        ylim=(0.8, 1e5),
    )
    for axes in panels:
        axes.grid(alpha=0.3)
    panels[0].legend(fontsize="small")
    machine = results["machine_info"]
    figure.supxlabel(
        f"Dotted lines are extrapolated. Dask's memory is the client's. "
        f"{machine['cpu']['brand_raw']}, {machine['mddfast']['threads']} threads.",
        fontsize="small",
    )
    figure.savefig(target, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
