"""What the studies share: running experiments in parallel, matching clusters, and showing which claims hold."""

import os
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from IPython.display import HTML
from joblib import Parallel, delayed

from klic_nb import Subtypes

QUICK = "KLIC_QUICK" in os.environ  # set by `make check-studies`
COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000"]

Outcome = TypeVar("Outcome")


def run_all(experiment: Callable[..., Outcome], tasks: Iterable[tuple[object, ...]]) -> list[Outcome]:
    """`experiment(*task)` for each task, in order and without warnings. A full run uses every core."""

    def quietly(task: tuple[object, ...]) -> Outcome:
        with warnings.catch_warnings(action="ignore"):
            return experiment(*task)

    return Parallel(n_jobs=1 if QUICK else -1)(delayed(quietly)(task) for task in tasks)


def best_matches(groups: pd.Series, found: Subtypes) -> pd.DataFrame:
    """For each of `groups`, the cluster that overlaps it most, and how stable and distinct that cluster is."""
    clusters = pd.Series(found.labels_, found.obs_names_)
    shared = pd.crosstab(groups, clusters[clusters >= 0])
    sizes = shared.sum(axis=1)
    overlaps = shared / (np.add.outer(sizes.to_numpy(), shared.sum().to_numpy()) - shared)
    table = pd.DataFrame({"size": sizes, "cluster": overlaps.idxmax(axis=1), "overlap": overlaps.max(axis=1)})
    return table.join(found.clusters_[["stability", "distinct"]], on="cluster").rename_axis(None)


class Claim(NamedTuple):
    text: str
    measured: str
    holds: bool


def show_claims(claims: Iterable[Claim]) -> HTML:
    rows = {claim.text: {"Here": claim.measured, "Holds": "yes" if claim.holds else "no"} for claim in claims}
    return HTML(pd.DataFrame.from_dict(rows, orient="index").to_html())


def listed(values: Iterable[float], style: str = ".2f") -> str:
    return ", ".join(format(value, style) for value in values)


def check_readme(*phrases: str) -> None:
    """Fail unless the README, which repeats the headline figures, has these as the tables give them."""
    readme = " ".join(Path(__file__).parents[2].joinpath("README.md").read_text(encoding="utf-8").split())
    if stale := [phrase for phrase in phrases if phrase not in readme]:
        raise ValueError(f"nbs/index.ipynb should say {stale}.")
