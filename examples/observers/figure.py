"""Saves an example's plot in the current folder."""

import sys

try:
    from matplotlib.figure import Figure
except ImportError:
    sys.exit("The examples draw plots: pip install matplotlib")


def panels(title, rows, columns=1):
    figure = Figure(figsize=(9, 1 + 2.2 * rows), layout="constrained")
    figure.suptitle(title)
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def save(figure, name):
    for axes in figure.axes:
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small")
    figure.savefig(name, dpi=110)
    print(f"wrote {name}")
