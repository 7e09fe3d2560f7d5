"""scanpy's habits: layers, representations and masks, and containers that are nested or not in memory."""

from importlib.util import find_spec

import anndata
import dask.array
import h5py
import mudata
import numpy as np
import pandas as pd
import pytest
import zarr
from numpy.testing import assert_array_equal
from scipy import sparse

import klic_nb as kl
from klic_nb.data.containers import as_mudata, quiet_mudata
from klic_nb.data.picking import Picks, pick_views
from klic_nb.results.result import as_result

pytestmark = pytest.mark.filterwarnings("error::FutureWarning:klic_nb", "ignore:.*(From 0.4|[Zz]arr)")
QUICK = {"n_clusters": 2, "n_resamples": 10, "random_state": 0}
SAMPLES = [f"s{i:02}" for i in range(24)]
MASK = np.array([True, False, True, False])


def modality(name, seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(24, 4)), SAMPLES).add_prefix(name)
    adata = anndata.AnnData(table, uns={"klic_kind": "counts"})
    adata.layers["log"] = rng.normal(size=(24, 4))
    adata.obsm["X_pca"] = rng.normal(size=(24, 2))
    adata.var["variable"] = MASK
    return adata


@pytest.fixture
def mdata():
    return as_mudata({"rna": modality("gene", 0), "adt": modality("tag", 1)}, pd.DataFrame(index=SAMPLES))


def values_of(adata):
    """Each choice of values, with the hint that it should carry."""
    return {
        "X": (adata.X, "counts"),
        "masked": (adata.X[:, MASK], "counts"),
        "layer": (adata.layers["log"], None),
        "masked layer": (adata.layers["log"][:, MASK], None),
        "pca": (adata.obsm["X_pca"], "components"),
    }


@pytest.mark.parametrize(
    ("options", "rna", "adt"),
    [
        ({}, "X", "X"),
        ({"layer": "log"}, "layer", "layer"),
        ({"use_rep": "X_pca"}, "pca", "pca"),
        ({"use_rep": "X", "mask_var": "variable"}, "masked", "masked"),
        ({"layer": {"adt": "log"}, "mask_var": MASK}, "masked", "masked layer"),
        ({"layer": "log", "use_rep": {"rna": "X_pca"}}, "pca", "layer"),
        ({"use_rep": "X_pca", "mask_var": {"adt": list(MASK)}}, "pca", "masked"),
        ({"mask_var": {"rna": pd.Series(MASK[::-1], ["gene3", "gene2", "gene1", "gene0"])}}, "masked", "X"),
    ],
)
def test_options_pick_the_values_and_the_hint(mdata, options, rna, adt):
    views = kl.Views(pick_views(mdata, None, Picks(**options)))
    for name, choice in {"rna": rna, "adt": adt}.items():
        values, hint = values_of(mdata[name])[choice]
        assert_array_equal(views.by_name[name].data.values, values)
        assert views.subset(np.arange(5)).by_name[name].hint == hint


@pytest.mark.parametrize(("tool", "estimator"), [("klic", kl.KLIC), ("coca", kl.COCA)])
def test_a_tool_fits_what_was_picked_and_records_it(mdata, tool, estimator, tmp_path):
    getattr(kl.tl, tool)(mdata, use_rep={"rna": "X_pca", "adt": None}, layer="log", mask_var=MASK, **QUICK)
    by_hand = {"rna": mdata["rna"].obsm["X_pca"], "adt": mdata["adt"].layers["log"][:, MASK]}
    assert mdata.obs[tool].cat.codes.tolist() == estimator(**QUICK).fit(by_hand).labels_.tolist()
    mdata.write(tmp_path / "fit.h5mu")
    params = mudata.read_h5mu(tmp_path / "fit.h5mu").uns[tool]["params"]
    assert params["use_rep"]["rna"] == "X_pca"
    assert params["mask_var"] == "2 of 4 features"


def test_a_representation_of_the_whole_mudata(mdata):
    mdata.obsm["X_mofa"] = mdata["rna"].obsm["X_pca"]
    kl.tl.consensus(mdata, use_rep="X_mofa", **QUICK)
    assert list(mdata.obsm["consensus_observed"]) == ["X_mofa"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layer": "raw"}, "View 'rna': layer='raw' is not in its layers, which has 'log'"),
        ({"use_rep": "X_lsi"}, "View 'rna': use_rep='X_lsi' is not in its obsm"),
        ({"layer": {"atac": "log"}}, "layer names 'atac'"),
        ({"layer": "log", "use_rep": "X_pca"}, "cannot be combined"),
        ({"mask_var": [0, 2, 1, 3]}, "True or False for each of its 4"),
        ({"mask_var": MASK[:3]}, "True or False for each of its 4"),
        ({"mask_var": MASK & ~MASK}, "keeps none"),
        ({"views": ["rna:X_pca"], "mask_var": "variable"}, "applies to none"),
        ({"views": ["rna:log"], "layer": {"rna:log": "log"}}, "this view is not one"),
    ],
)
def test_an_option_is_never_ignored(mdata, options, message):
    with pytest.raises(ValueError, match=message):
        kl.tl.klic(mdata, **options)


def test_a_nested_mudata_is_opened(mdata):
    with quiet_mudata():
        nested = mudata.MuData({"cells": mdata, "other": modality("peak", 2)})
    assert list(kl.Views(nested).by_name) == ["cells:rna", "cells:adt", "other"]
    assert list(pick_views(nested, ["cells", "cells:rna:X_pca"], Picks())) == [
        "cells:rna",
        "cells:adt",
        "cells:rna:X_pca",
    ]
    kl.tl.klic(nested, layer={"cells:adt": "log"}, **QUICK)
    assert nested.obs["klic"].notna().all()
    kl.pl.view(nested, "cells:rna")
    for takes_one_table in kl.pp.scale, kl.clusterers.KMeans(2).fit:
        with pytest.raises(ValueError, match="MuData holds several"):
            takes_one_table(nested)


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, sparse.csc_matrix])
def test_lazy_tables_are_read(form, tmp_path):
    adata = modality("gene", 0)
    expected = adata.X.copy()
    adata.X = form(expected)
    adata.write_h5ad(tmp_path / "a.h5ad")
    adata.write_zarr(tmp_path / "a.zarr")
    backed = anndata.read_h5ad(tmp_path / "a.h5ad", backed="r")
    chunked = anndata.AnnData(dask.array.from_array(adata.X, chunks=(10, 4), asarray=False), obs=adata.obs)
    lazy = anndata.experimental.read_lazy(tmp_path / "a.zarr") if find_spec("xarray") else chunked
    for table in backed, backed.X, chunked, chunked.X, lazy:
        values = kl.Views({"a": table}).by_name["a"].data.values
        assert sparse.issparse(values) == sparse.issparse(adata.X)
        assert_array_equal(sparse.csr_array(values).toarray(), expected)
    wanted = kl.tl.consensus(adata, mask_var=MASK, copy=True, **QUICK).obs["consensus"].tolist()
    for container in backed, chunked, lazy:
        assert kl.tl.consensus(container, mask_var=MASK, copy=True, **QUICK).obs["consensus"].tolist() == wanted
        assert kl.pp.binarise(kl.pp.most_variable(container, 2)).shape == (24, 2)
        assert kl.pp.binarise(container).shape == (24, 4)
    for container in backed, chunked:
        kl.tl.consensus(container, mask_var=MASK, **QUICK)
        assert as_result(container).clusters.tolist() == wanted
    with pytest.raises(ValueError, match="copy=True"):
        kl.tl.consensus(backed[:12], **QUICK)
    if lazy is not chunked:
        with pytest.raises(ValueError, match="to_memory"):
            kl.tl.consensus(lazy, **QUICK)


def test_a_result_survives_zarr_and_a_backed_mudata(mdata, tmp_path):
    kl.tl.klic(mdata, route="factored", **QUICK)
    mdata.write_zarr(tmp_path / "m.zarr")
    mdata.write(tmp_path / "m.h5mu")
    backed = mudata.read_h5mu(tmp_path / "m.h5mu", backed=True)
    kl.tl.klic(backed, route="factored", **QUICK)
    for again in mudata.read_zarr(tmp_path / "m.zarr"), backed:
        assert as_result(again).labels.tolist() == as_result(mdata).labels.tolist()
        assert_array_equal(as_result(again).kernel, as_result(mdata).kernel)
    with pytest.raises(ValueError, match="without backed=True"):
        kl.tl.klic(backed, copy=True)


def test_an_open_store_is_refused_with_the_remedy(tmp_path):
    adata = modality("gene", 0)
    adata.write_h5ad(tmp_path / "a.h5ad")
    adata.write_zarr(tmp_path / "a.zarr")
    with h5py.File(tmp_path / "a.h5ad") as file:
        for store in file, zarr.open(tmp_path / "a.zarr", mode="r"):
            for take in kl.Views, kl.tl.klic, lambda view: kl.Views({"a": view}):
                with pytest.raises(ValueError, match="open store.*read_zarr"):
                    take(store)
            assert_array_equal(kl.Views({"a": store["X"]}).by_name["a"].data.values, adata.X)


@pytest.mark.filterwarnings("ignore::anndata.ImplicitModificationWarning")
def test_a_slice_never_changes_its_parent(mdata):
    for whole in mdata, mdata["rna"]:
        kl.tl.klic(whole, **QUICK)
    with pytest.raises(ValueError, match="copy=True"):
        kl.tl.klic(mdata[:12], **QUICK)
    three = QUICK | {"n_clusters": 3}
    assert kl.tl.klic(mdata[:12], copy=True, **three).obs["klic"].nunique() == 3
    part = mdata["rna"][:12]
    kl.tl.klic(part, **three)
    assert part.uns["klic"]["n_clusters"] == 3
    for whole in mdata, mdata["rna"]:
        assert whole.uns["klic"]["n_clusters"] == 2
        assert whole.obsm["klic_consensus"].shape == (24, 2)


@pytest.mark.filterwarnings("error::pandas.errors.PerformanceWarning")
def test_wide_annotations_give_no_warning():
    obs = pd.DataFrame(np.ones((24, 150)), SAMPLES[::-1]).add_prefix("item").assign(site="lung")
    mdata = as_mudata({"rna": modality("gene", 0)}, obs)
    kl.tl.klic(mdata, **QUICK)
    assert list(mdata.obs) == [*obs, "klic"]
