"""Draws idea.png: two parabolas in each regime, and a ring of beads between two wells. Units have ħ = m = ω = 1."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from grqtst_ase.results.plots import BLUE, GREY, ORANGE

SHIFT = 5.0  # between the minima


def curves(axes, shift, bias, title):
    """Tunnelling is drawn at one energy, between the two states' turning points."""
    x = np.linspace(-6, 9, 300)
    axes.plot(x, x**2 / 2, color=BLUE)
    axes.plot(x, (x - shift) ** 2 / 2 - bias, color=ORANGE)
    axes.text(0, -0.35, "reactant", color=BLUE, ha="center", va="top")
    axes.text(shift, -bias - 0.35, "product", color=ORANGE, ha="center", va="top")
    crossing, level = shift / 2 - bias / shift, 0.5
    axes.plot(crossing, crossing**2 / 2, "ko")
    axes.annotate("crossing", (crossing, crossing**2 / 2), (8, 0), textcoords="offset points", va="center")
    start, end = np.sign(crossing) * np.sqrt(2 * level), shift - np.sqrt(2 * (level + bias))
    axes.hlines(level, -1, 1, color=BLUE, linewidth=0.8)
    axes.annotate("", (end, level), (start, level), arrowprops={"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0})
    axes.text(end + np.sign(crossing) * 0.4, level, "tunnelling", ha="left" if end > 0 else "right", va="center")
    axes.set(title=title, xlabel="geometry", ylabel="energy", xticks=[], yticks=[], ylim=(-bias - 1.3, 6.5))


def ring(axes):
    """A smooth tunnelling orbit, with the scatter of a thermal ring about it."""
    x, y = np.meshgrid(np.linspace(-2, 7, 100), np.linspace(-3.5, 3.5, 100))
    for centre, colour, name in ((0, BLUE, "reactant"), (SHIFT, ORANGE, "product")):
        axes.contour(x, y, np.hypot(x - centre, 0.7 * y), [0.7, 1.4, 2.1], colors=colour, linewidths=0.6, alpha=0.5)
        axes.text(centre, -3.3, name, color=colour, ha="center")
    angles = np.linspace(0, 2 * np.pi, 17)
    noise = np.random.default_rng(2).normal(0, 0.13, (2, 16))
    beads = np.array([SHIFT / 2 - 2 * np.sin(angles), 0.9 * np.cos(angles)]) + np.c_[noise, noise[:, 0]]
    axes.plot(*beads, color=GREY, linewidth=1)
    axes.scatter(*beads[:, :16], c=["black", *7 * [BLUE], "black", *7 * [ORANGE]], zorder=3)
    axes.annotate("the state changes here", beads[:, 0], (SHIFT / 2, 3.1), ha="center", arrowprops={"arrowstyle": "->"})
    axes.set(title="(c) A ring of beads", xlabel="one coordinate", ylabel="another", xticks=[], yticks=[])


figure = Figure((11, 3.6), layout="constrained")
normal, inverted, beads = figure.subplots(1, 3)
curves(normal, SHIFT, 0.5, "(a) Normal regime")
curves(inverted, 1.3, 4.6, "(b) Inverted regime")
normal.set_xlim(-2.6, 8)
inverted.set_xlim(-5.5, 6)
ring(beads)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
