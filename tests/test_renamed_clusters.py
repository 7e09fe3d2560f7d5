"""Renaming clusters changes only their names, in every plot and in the report."""

import re

import mudata
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import klic_nb as kl
from klic_nb.pl.style import cluster_colours
from klic_nb.results.result import as_result

pytestmark = pytest.mark.filterwarnings("ignore:.*From 0.4")

RENAMINGS = {
    "words": lambda c: c.cat.rename_categories(["T", "$B$", "NK"]),
    "from 1": lambda c: c.cat.rename_categories([1, 2, 3]),
    "swapped": lambda c: c.cat.rename_categories(["1", "2", "0"]),
    "reordered": lambda c: c.cat.reorder_categories(["2", "0", "1"]),
    "plain text": lambda c: c.map({"0": "z", "1": "y", "2": "x"}).astype(str),
}


@pytest.fixture(scope="module")
def fitted():
    mdata = kl.datasets.simulate([2, 3], n_samples=45, n_clusters=3, random_state=0)
    for tool in kl.tl.klic, kl.tl.coca:
        tool(mdata, n_clusters=3, n_resamples=20, random_state=0)
    mdata.obs["time"] = np.arange(45.0) % 11
    mdata.obs["event"] = 1
    return mdata


def renamed(mdata, rename, keys=("klic", "coca")):
    mdata = mdata.copy()
    for key in keys:
        mdata.obs[key] = rename(mdata.obs[key])
    return mdata


def drawn(ax):
    """A plot's pixels, colours and curves, and the names of its clusters."""
    panels = [ax, *ax.child_axes]
    values = [np.ma.filled(image.get_array(), -9) for panel in panels for image in panel.images]
    values += [points.get_facecolors() for points in ax.collections]
    values += [np.append(line.get_ydata(), line.get_color()) for line in ax.lines]
    legend = ax.get_legend()
    texts = legend.get_texts() if legend else panels[-1].get_xticklabels()
    return values, [text.get_text().replace("\\", "").split(" (")[0] for text in texts]


PLOTS = {
    "kernel": lambda data, ax: kl.pl.kernel(data, ax=ax),
    "mean weights": lambda data, ax: kl.pl.weights(data, "cluster", ax=ax),
    "weights": lambda data, ax: kl.pl.weights(data, "sample", ax=ax),
    "map": lambda data, ax: kl.pl.sample_map(data, ax=ax),
    "embedding": lambda data, ax: kl.pl.embedding(data, ax=ax),
    "view": lambda data, ax: kl.pl.view(data, "view0", n_features=1, ax=ax),
    "moc": lambda data, ax: kl.pl.moc(data, ax=ax),
    "survival": lambda data, ax: kl.pl.survival(as_result(data), data.obs["time"], data.obs["event"], ax=ax),
}


@pytest.mark.parametrize("plot", PLOTS.values(), ids=PLOTS)
def test_plots_change_only_in_their_names(fitted, plot):
    before, _ = drawn(plot(fitted, Figure().subplots()))
    for rename in RENAMINGS["words"], RENAMINGS["swapped"]:
        after, names = drawn(plot(renamed(fitted, rename), Figure().subplots()))
        assert names == rename(pd.Series(list("012"), dtype="category")).tolist()
        for found, expected in zip(after, before, strict=True):
            assert_array_equal(found, expected)


def test_the_report_changes_only_in_its_names(fitted, tmp_path):
    def read(data):
        path = kl.write_report(data, tmp_path / "report.html", time="time", event="event", overwrite=True)
        text = path.read_text(encoding="utf-8")
        return re.findall("<h3>Cluster (.*?)</h3>", text), re.findall("<(?:td|dd)[^>]*>(.*?)</", text)

    _, cells = read(fitted)
    assert "cluster: 2" in cells
    for rename in RENAMINGS.values():
        changed = renamed(fitted, rename)
        names = dict(zip(fitted.obs["klic"], changed.obs["klic"].astype(str)))
        in_cells = {f"cluster: {old}": f"cluster: {new}" for old, new in names.items()}
        assert read(changed) == ([names[old] for old in "012"], [in_cells.get(cell, cell) for cell in cells])


def test_a_subset_keeps_its_colours_and_similarities(fitted):
    words = renamed(fitted, RENAMINGS["words"])
    keep = (words.obs["klic"] != "T").to_numpy()
    subset = renamed(words[keep], lambda c: c.cat.remove_unused_categories())
    removed = renamed(words, lambda c: c.cat.remove_categories("T"))
    whole = as_result(fitted)
    for data in subset, removed:
        result = as_result(data)
        assert result.names == {1: "$B$", 2: "NK"}
        assert_array_equal(result.own_consensus.dropna(), whole.own_consensus[keep])
        points = kl.pl.embedding(data, ax=Figure().subplots()).collections[0]
        assert_array_equal(points.get_facecolors(), cluster_colours(whole.labels[keep]))


def test_merged_clusters_get_their_true_similarity(fitted):
    merged = renamed(fitted, lambda c: c.map({"0": "a", "1": "b", "2": "a"}))
    clusters = merged.obs["klic"].to_numpy()
    together = (clusters[:, None] == clusters) & ~np.eye(45, dtype=bool)
    expected = np.mean(fitted.obsp["klic_kernel"], axis=1, where=together)
    assert_allclose(as_result(merged).own_consensus, expected, atol=1e-6)


def test_a_split_cluster_is_warned_of(fitted):
    split = renamed(fitted, lambda c: c.astype(str).mask(np.arange(45) < 4, "new"))
    with pytest.warns(UserWarning, match="4 samples have moved"):
        assert as_result(split).clusters.tolist() == split.obs["klic"].tolist()


@pytest.mark.parametrize("key", ["published", "multiscale"])
def test_a_released_result_can_be_renamed(reference, key):
    stored = mudata.read_h5mu(reference / "format-1/result.h5mu")
    numbers = stored.obs[key].astype(int)
    backwards = stored.obs[key].cat.categories[::-1]
    stored.obs[key] = stored.obs[key].cat.rename_categories(backwards)
    result = as_result(stored, key)
    assert result.labels.tolist() == numbers.tolist()
    assert result.clusters.tolist() == stored.obs[key].tolist()
