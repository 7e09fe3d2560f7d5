"""Labelled sets in the plain layout, and how a clustering of one is scored.

A set is a folder with one `<view>.csv` or `<view>.csv.gz` for each view (samples in rows, the name first), and a
`samples.csv` with the columns `sample` and `label`, and `time` and `event` if survival is known. Blank means unknown.
"""

import argparse
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import klic_nb as kl
from klic_nb.support.types import Array

Row = dict[str, object]


@dataclass(frozen=True)
class LabelledSet:
    name: str
    views: dict[str, pd.DataFrame]
    samples: pd.DataFrame

    @property
    def true_k(self) -> int:
        return self.samples["label"].nunique()

    def among(self, names: pd.Index) -> "LabelledSet":
        views = {name: table.loc[names[names.isin(table.index)]] for name, table in self.views.items()}
        return replace(self, views=views, samples=self.samples.reindex(names))

    def nine_tenths(self, rng: np.random.Generator) -> "LabelledSet":
        n = len(self.samples)
        return self.among(self.samples.index[np.sort(rng.permutation(n)[: n - n // 10])])

    def complete(self) -> "LabelledSet":
        """The samples that have every view, as SNF needs. A view with under a quarter of the samples is left out."""
        views = {name: table for name, table in self.views.items() if len(table) >= len(self.samples) / 4}
        has_all = np.all([self.samples.index.isin(table.index) for table in views.values()], axis=0)
        return replace(self, views=views).among(self.samples.index[has_all])

    def score(self, labels: Array) -> tuple[float, float]:
        """The adjusted Rand index and the macro F1 of `labels`, which are in the order of `samples`."""
        known = self.samples["label"].notna().to_numpy()
        truth = self.samples["label"].to_numpy()[known]
        return adjusted_rand_score(truth, labels[known]), float(best_f1(truth, labels[known]).mean())


def best_f1(truth: Array, labels: Array) -> pd.Series:
    """Each type's F1 with the cluster that suits it best."""
    shared = pd.crosstab(truth, labels)
    sizes = shared.sum(axis=1).to_numpy()[:, None] + shared.sum(axis=0).to_numpy()
    return (2 * shared / sizes).max(axis=1)


def read_set(folder: Path) -> LabelledSet:
    files = {path.name.split(".csv")[0]: path for path in sorted([*folder.glob("*.csv"), *folder.glob("*.csv.gz")])}
    tables = {name: pd.read_csv(path, index_col=0, converters={0: str}) for name, path in files.items()}
    samples = tables.pop("samples")
    is_half = folder.name in ("first", "second")  # of a pair of cohorts
    return LabelledSet(f"{folder.parent.name}/{folder.name}" if is_half else folder.name, tables, samples)


def set_folders(paths: Iterable[Path]) -> list[Path]:
    """Each path is a set, or a folder of sets."""
    folders = []
    for path in paths:
        found = [path] if (path / "samples.csv").exists() else sorted(p.parent for p in path.glob("*/samples.csv"))
        if not found:
            raise SystemExit(f"{path} has no samples.csv, and nor has any folder in it.")
        folders += found
    return folders


def fit_subtypes(data: LabelledSet, k: int | None, seed: int) -> kl.Subtypes:
    return kl.Subtypes(k, random_state=seed, progress=False).fit(data.views)


def by_sample(model: kl.Subtypes, data: LabelledSet, attribute: str = "labels_") -> Array:
    return pd.Series(getattr(model, attribute), model.obs_names_).reindex(data.samples.index, fill_value=-1).to_numpy()


def scored(data: LabelledSet, own: Array, at_true_k: Array) -> Row:
    """The scores of a method's own clusters, and of those that it gives when told the true number."""
    own_ari, own_f1 = data.score(own)
    true_ari, true_f1 = data.score(at_true_k)
    return {"k": len(np.unique(own)), "own": own_ari, "true": true_ari, "own_f1": own_f1, "true_f1": true_f1}


def run_command(about: str | None, measure: Callable[[LabelledSet, Sequence[int]], Iterable[Row]], seeds: int) -> None:
    """Score the sets that the command line names, and print and perhaps save the rows."""
    parser = argparse.ArgumentParser(description=about, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path, help="sets, or folders of sets")
    parser.add_argument("--seeds", type=int, default=seeds, help="how many seeds to run")
    parser.add_argument("--out", type=Path, help="a CSV file for the rows")
    arguments = parser.parse_args()
    tables = []
    for folder in set_folders(arguments.folders):
        data = read_set(folder)
        table = pd.DataFrame(measure(data, range(arguments.seeds)))
        table.insert(0, "set", data.name)
        means = table.groupby(["set", "method"], sort=False).mean(numeric_only=True)
        print(means.drop(columns="seed").round(3).to_string(), end="\n\n", flush=True)
        tables.append(table)
    if arguments.out:
        pd.concat(tables).to_csv(arguments.out, index=False, float_format="%.4g")
