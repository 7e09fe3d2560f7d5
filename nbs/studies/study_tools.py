"""What the studies share: running experiments in parallel, and showing which claims hold."""

import os
import warnings
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import pandas as pd
from IPython.display import HTML
from joblib import Parallel, delayed

QUICK = "KLIC_QUICK" in os.environ  # set by `make check-studies`
COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000"]

Outcome = TypeVar("Outcome")


def run_all(experiment: Callable[..., Outcome], tasks: Iterable[tuple[object, ...]]) -> list[Outcome]:
    """`experiment(*task)` for each task, in order and without warnings. A full run uses every core."""

    def quietly(task: tuple[object, ...]) -> Outcome:
        with warnings.catch_warnings(action="ignore"):
            return experiment(*task)

    return Parallel(n_jobs=1 if QUICK else -1)(delayed(quietly)(task) for task in tasks)


class Claim(NamedTuple):
    text: str
    measured: str
    holds: bool


def show_claims(claims: Iterable[Claim]) -> HTML:
    rows = {claim.text: {"Here": claim.measured, "Holds": "yes" if claim.holds else "no"} for claim in claims}
    return HTML(pd.DataFrame.from_dict(rows, orient="index").to_html())


def listed(values: Iterable[float], style: str = ".2f") -> str:
    return ", ".join(format(value, style) for value in values)
