"""Draws method.png: python docs/method_figure.py. It needs the `plot` extra."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from turnwatch.estimator import Detector
from turnwatch.hil import load_scenario, simulate

STEP_S, BEFORE_S, AFTER_S = 3.2, 0.02, 0.06
FRAME_ROWS = 3


def watched(scenario, samples):
    """The estimates, and the time and size of each frame's innovation."""
    detector = Detector(replace(scenario.machine, flux_map=None))
    estimates, innovations = [], []
    for first in range(0, len(samples), FRAME_ROWS):
        block = samples[first : first + FRAME_ROWS]
        estimates += detector.process(block)
        if watch := detector._watch:  # the innovation is no part of the public interface
            innovations.append((block.t_s[-1], np.hypot(*watch.tracker.newest["white"][:2])))
    return estimates, np.array(innovations)


def draw(column, at_s, samples, estimates, innovations):
    def near(t_s):
        t_ms = 1e3 * (t_s - at_s)
        shown = (t_ms > -1e3 * BEFORE_S) & (t_ms < 1e3 * AFTER_S)
        return t_ms[shown], shown

    t_ms, shown = near(samples.t_s)
    column[0].plot(t_ms, samples.currents_a[shown], linewidth=1)
    t_ms, shown = near(innovations[:, 0])
    column[1].plot(t_ms, innovations[shown, 1], "k", linewidth=1)
    values = np.array([(e.t, e.evidence, e.severity, e.severity_std) for e in estimates], float)
    t_ms, shown = near(values[:, 0])
    column[2].plot(t_ms, values[shown, 1], "ko")
    column[2].axhline(1, color="tab:red", linewidth=1, label="needed to trip")
    column[3].errorbar(t_ms, 100 * values[shown, 2], 100 * values[shown, 3], fmt="ko", capsize=3)
    column[3].set_xlabel("time (ms)")
    for axes in column:
        axes.grid(alpha=0.3)


def main():
    scenario = load_scenario("traction")
    samples = simulate(scenario).samples
    estimates, innovations = watched(scenario, samples)
    figure = Figure(figsize=(9, 7), layout="constrained")
    grid = figure.subplots(4, 2, sharex=True, sharey="row")
    (short,) = scenario.shorts
    titles = "A step from braking to driving", f"A {100 * short.severity:g} % short in phase b"
    for column, at_s, title in zip(grid.T, (STEP_S, short.start_s), titles, strict=True):
        draw(column, at_s, samples, estimates, innovations)
        column[0].set_title(title)
    labels = "currents (A)", "innovation\n(deviations)", "evidence", "severity (%)"
    for axes, label in zip(grid[:, 0], labels, strict=True):
        axes.set_ylabel(label)
    truth = [0, 0, 100 * short.severity, 100 * short.severity]
    grid[3, 1].plot([-1e3 * BEFORE_S, 0, 0, 1e3 * AFTER_S], truth, "tab:green", label="truth")
    grid[2, 0].set_yscale("symlog", linthresh=1)
    grid[2, 0].set_ylim(-0.2, 100)
    for axes in (grid[2, 0], grid[3, 1]):
        axes.legend(loc="upper right" if axes is grid[3, 1] else "upper left")
    figure.savefig(Path(__file__).with_name("method.png"), dpi=90)


if __name__ == "__main__":
    main()
