"""The paper's designs at sizes that it could not afford. Usage: large_samples.py PICTURE.png"""

import sys

import matplotlib.pyplot as plt

from mddfast import simulation

PARAMETERS = {2: "theta", 3: "theta", 5: "theta", 10: "theta", 16: "A11"}
ROW = "| {dgp} | {n:,} | {bias:.4f} | {asd:.4f} | {esd:.4f} | {coverage:.1%} | {failed} |"
SIZES = [100, 1_000, 10_000]


def main(picture: str) -> None:
    records = simulation.study(PARAMETERS, SIZES, 1000, methods="mdd").records()
    figure, panels = plt.subplots(1, 3, figsize=(11, 3.5), layout="constrained")
    for dgp, parameter in PARAMETERS.items():
        rows = [row for row in records if (row["dgp"], row["parameter"]) == (dgp, parameter)]
        for row in rows:
            print(ROW.format(**row))
        panels[0].semilogx(
            SIZES, [row["bias"] / row["esd"] for row in rows], "o-", label=f"DGP {dgp}"
        )
        panels[1].loglog(SIZES, [row["esd"] for row in rows], "o-")
        panels[2].semilogx(SIZES, [row["coverage"] for row in rows], "o-")
    for axes, title in zip(panels, ("Bias / ESD", "ESD", "Coverage of 95% intervals"), strict=True):
        axes.set(title=title, xlabel="rows")
        axes.grid(alpha=0.3)
    panels[0].legend()
    panels[2].axhspan(0.9365, 0.9635, color="0.9", zorder=0)  # Monte Carlo error, at 95%
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    main(sys.argv[1])
