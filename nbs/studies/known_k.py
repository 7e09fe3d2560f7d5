"""The cohorts and simulations on which methods are told the true K."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from mudata import MuData
from study_tools import QUICK

import klic_nb as kl

SEEDS = range(1 if QUICK else 5)
DRAWS = range(100, 101 if QUICK else 120)
SETTINGS = [(1.5, 1.5, 1.5, 1.5), (0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3), (0, 0, 0, 2)]

Tables = dict[str, pd.DataFrame]


class Case(NamedTuple):
    views: Tables
    score: Callable[..., float]
    k: int


def scaled(mdata: MuData) -> Tables:
    return {name: kl.pp.scale(view.to_df()) for name, view in mdata.mod.items()}


def labelled(views: Tables, truth: pd.Series) -> Case:
    return Case(views, partial(kl.evaluate.agreement, other=truth), truth.nunique())


def simulation(setting: tuple[float, ...], seed: int) -> Case:
    data = kl.datasets.simulate(setting, random_state=seed)
    return labelled({name: view.to_df() for name, view in data.mod.items()}, data.obs["truth"])


def pancancer() -> Case:
    """The tumours that have all four views of features."""
    data = kl.datasets.pancancer()
    complete = data["protein"].obs_names.intersection(data["mirna"].obs_names)[:: 10 if QUICK else 1]
    views = {name: kl.pp.scale(view.to_df().loc[complete]) for name, view in data.mod.items() if name != "mrna"}
    return labelled(views, data.obs["tissue"][complete])


def yeast() -> Case:
    data = kl.datasets.yeast()
    annotations = kl.datasets.yeast_go()
    terms = {gene: annotations.of(gene, "bp") for gene in data.obs_names}
    return Case(scaled(data), lambda labels: kl.evaluate.goto(labels, terms).iloc[0], 10)


def cohorts() -> dict[str, Case]:
    small = {
        "Breast, 348": (kl.datasets.breast(348), "subtype"),
        "Breast, 220": (kl.datasets.breast(220), "subtype"),
        "Cervical": (kl.datasets.cervical(), "subtype"),
        "Adrenocortical": (kl.datasets.acc(), "COC"),
    }
    cases = {name: labelled(scaled(data), data.obs[column]) for name, (data, column) in small.items()}
    return cases | {"Pan-cancer": pancancer(), "Yeast (GOTO)": yeast()}


def with_noise(views: Tables) -> Tables:
    """Two more views: 200 independent Gaussian features, and the first view with its samples shuffled."""
    rng = np.random.default_rng(0)
    first = next(iter(views.values()))
    samples = kl.Views(views).obs_names
    noise = pd.DataFrame(rng.normal(size=(len(samples), 200)), samples)
    return views | {"noise": noise, "shuffled": first.set_axis(rng.permutation(first.index))}
