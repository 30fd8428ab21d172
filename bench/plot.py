"""Draws docs/speed.png from the results of test_probability.py: python -m bench.plot"""

import json

from matplotlib.figure import Figure

from .common import RESULTS


def main() -> None:
    rows = json.loads((RESULTS / "one_probability.json").read_text())
    rows = [row for row in rows if row["dependence"] == "moderate"]
    figure, dimensions = (
        Figure(figsize=(7, 3.8), layout="constrained"),
        [r["dimension"] for r in rows],
    )
    ax = figure.subplots()
    for name in ("mvtnorm", "mvPot", "SciPy", "tlrmvnmvt"):
        if not isinstance(rows[0][f"{name} s"], str):
            ax.loglog(dimensions, [row[f"{name} s"] for row in rows], "o-", label=name, linewidth=1)
    label = "gpu-pot, at the\nbest peer's error"
    ax.loglog(dimensions, [row["ours s"] for row in rows], "ks-", label=label, linewidth=2)
    ax.set(xlabel="dimension", ylabel="seconds", title="One probability on one CPU thread")
    ax.set_xticks(dimensions, map(str, dimensions))
    ax.set_xticks([], minor=True)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(RESULTS.parents[1] / "docs" / "speed.png", dpi=100, metadata={"Software": None})


if __name__ == "__main__":
    main()
