"""The made-up cohort that these pages follow, and the few kinds of picture that they draw."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

import klic_nb as kl

GROUPS = "ABCD"
GROUP_SIZE = 30
N_FEATURES = 10
COLOURS = np.array(["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D9D9D9"])  # the last is for -1, a sample left out
VIEW_COLOURS = {"RNA": "#332288", "protein": "#D55E00", "noise": "#BBBBBB", "batch": "#DDCC77"}

# The means of groups A to D in each view's first two features. All others are 0, and every standard deviation is 1.
CENTRES = {
    "RNA": [(-4, 0), (0, 4), (2, -2), (2, -2)],
    "protein": [(-2, 2), (-2, 2), (0, -4), (4, 0)],
    "noise": [(0, 0), (0, 0), (0, 0), (0, 0)],
}
truth = np.repeat(range(len(GROUPS)), GROUP_SIZE)
samples = pd.Index([f"{group}{number:02}" for group in GROUPS for number in range(GROUP_SIZE)])


def draw_views(seed: int = 0) -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(seed)
    views = {}
    for name, centres in CENTRES.items():
        means = np.zeros((len(samples), N_FEATURES))
        means[:, :2] = np.array(centres)[truth]
        views[name] = pd.DataFrame(rng.normal(means), samples)
    return views


def with_batch(views: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """One more view, with four sharp clusters that cut across the groups."""
    batches = np.arange(len(samples)) % 4
    means = 6 * np.eye(N_FEATURES)[batches]
    return views | {"batch": pd.DataFrame(np.random.default_rng(0).normal(means), samples)}


def consensus_matrices(views: dict[str, pd.DataFrame]) -> dict[str, np.ndarray]:
    return {name: kl.ConsensusClustering(4, random_state=0).fit(table).consensus_ for name, table in views.items()}


def like_truth(labels: ArrayLike) -> np.ndarray:
    """Clusters renumbered so that each has the colour of the group that it matches best."""
    labels = np.asarray(labels)
    shared = np.zeros((len(GROUPS), len(GROUPS)))
    np.add.at(shared, (labels[labels >= 0], truth[labels >= 0]), 1)
    _, groups = linear_sum_assignment(shared, maximize=True)
    return np.where(labels >= 0, groups[labels], -1)


def misplaced(labels: ArrayLike) -> int:
    return int((like_truth(labels) != truth).sum())


def panels(count: int, width: float = 2.9, height: float = 2.9) -> list[Axes]:
    _, axes = plt.subplots(1, count, figsize=(count * width, height), layout="constrained", squeeze=False)
    return list(axes[0])


def draw_points(ax: Axes, points: ArrayLike, labels: np.ndarray, title: str) -> None:
    x, y = np.asarray(points).T[:2]
    ax.scatter(x, y, c=COLOURS[labels], s=18, linewidths=0)
    ax.set(title=title, xticks=[], yticks=[])
    ax.set_aspect("equal", adjustable="datalim")


def mark_groups(ax: Axes, sides: str = "xy") -> None:
    """Name the true groups along the axes on which the samples run."""
    edges = np.arange(len(GROUPS) + 1) * GROUP_SIZE - 0.5
    for side in sides:
        axis = ax.xaxis if side == "x" else ax.yaxis
        axis.set_ticks(edges[:-1] + GROUP_SIZE / 2, list(GROUPS))
        axis.set_ticks(edges, minor=True)
        axis.set_tick_params(length=0)
        axis.set_tick_params(which="minor", length=6)


def draw_matrix(ax: Axes, matrix: ArrayLike, title: str, top: float | None = None) -> AxesImage:
    """Samples x samples. Without `top`, the darkest shade is that of the largest entry off the diagonal."""
    matrix = np.asarray(matrix, float)
    if top is None:
        top = matrix[~np.eye(len(matrix), dtype=bool)].max()
    image = ax.imshow(matrix, cmap="Blues", vmin=0, vmax=top, interpolation="nearest")
    ax.set_title(title)
    mark_groups(ax)
    return image


def draw_labels(clusterings: dict[str, ArrayLike]) -> None:
    """A strip of colours for each clustering, under one for the truth."""
    (ax,) = panels(1, width=8.7, height=0.7 + 0.32 * len(clusterings))
    rows = [truth, *map(like_truth, clusterings.values())]
    for height, labels in enumerate(rows):
        ax.barh(height, 1, left=np.arange(len(truth)) - 0.5, color=COLOURS[labels], height=0.8)
    names = [f"{name}: {misplaced(labels)} misplaced" for name, labels in clusterings.items()]
    ax.set_yticks(range(len(rows)), ["truth", *names])
    ax.set(xlim=(-0.5, len(truth) - 0.5), ylim=(len(rows) - 0.5, -0.5))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    mark_groups(ax, "x")


def draw_weights(ax: Axes, weights: pd.DataFrame, title: str) -> None:
    """Each sample's weights, stacked."""
    bottom = np.zeros(len(weights))
    for name, column in weights.items():
        ax.bar(range(len(weights)), column, width=1, bottom=bottom, color=VIEW_COLOURS[name], label=name)
        bottom += column.to_numpy()
    ax.set(title=title, xlim=(-0.5, len(weights) - 0.5), ylim=(0, 1))
    mark_groups(ax, "x")


def side_legend(ax: Axes) -> None:
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
