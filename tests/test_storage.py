"""What is stored comes back whole, from this release and from every earlier format."""

import shutil
import warnings

import anndata
import h5py
import matplotlib.pyplot as plt
import mudata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.cluster import DBSCAN, AgglomerativeClustering
from test_estimators import METHODS

import klic_nb as kl
from klic_nb.results.result import as_result

pytestmark = pytest.mark.filterwarnings("ignore:.*largest offered")


@pytest.mark.parametrize("route", ["dense", "factored"])
@pytest.mark.parametrize("name", METHODS)
def test_a_model_comes_back_whole(name, route, tables, tmp_path):
    tables, truth = tables
    views = {
        "a/b": tables["view0"][3:].assign(site=(list("xy") * 40)[3:]),
        "sparse": anndata.AnnData(sparse.csr_matrix(tables["view1"]), tables["view1"][[]]),
        "foreign": tables["view2"],
        "stage": truth[::2],
        "net": kl.rbf_kernel(tables["view2"]),
    }
    clusterer = {"a/b": kl.clusterers.PAM(metric="gower"), "foreign": AgglomerativeClustering(4)}
    model = METHODS[name](range(3, 6), clusterer=clusterer, route=route, scorers={"n": len}, random_state=0).fit(views)
    model.save(tmp_path / "model.h5")
    again = kl.load(tmp_path / "model.h5")
    assert vars(again).keys() == vars(model).keys() and repr(again.clusterer) == repr(clusterer)
    for attribute, value in vars(model).items():
        if attribute in ("kernel_", "consensus_"):
            assert_allclose(getattr(again, attribute) @ np.eye(80), value @ np.eye(80), atol=1e-12)
        elif isinstance(value, pd.DataFrame | pd.Series | pd.Index):
            assert getattr(again, attribute).equals(value), attribute
        elif attribute.endswith("_"):
            assert_array_equal(getattr(again, attribute), value)
    for found, expected in zip(*(m.predict(views, return_confidence=True) for m in (again, model))):
        pd.testing.assert_series_equal(found, expected)


@pytest.mark.parametrize("route", ["dense", "factored"])
def test_results_in_h5mu_can_be_subset_plotted_and_reported(route, tmp_path):
    mdata = kl.datasets.acc()
    arguments = {"n_clusters": [2, 3], "route": route, "scorers": {"a/b": len}, "random_state": 0}
    kl.tl.klic(mdata, views=["mrna", "protein:X", "MethyLevel"], clusterer={"mrna": kl.clusterers.PAM()}, **arguments)
    kl.tl.coca(mdata, **arguments)
    mdata.write(tmp_path / "acc.h5mu")
    again = mudata.read_h5mu(tmp_path / "acc.h5mu")
    assert again.obs["klic"].equals(mdata.obs["klic"]) and again.uns["klic"]["route"] == route
    assert again.uns["klic"]["scores"].equals(mdata.uns["klic"]["scores"])
    for key in "klic", "coca":
        page = kl.write_report(again[10:70], tmp_path / f"{key}.html", key=key, time="time", event="event").read_text()
        assert ">a/b</th>" in page and page.count("<img") >= 6
    assert not plt.get_fignums()


def test_tl_on_anndata(tables):
    views, truth = tables
    adata = anndata.AnnData(views["view0"], obsm={"X_pca": views["view2"].to_numpy()}, layers={"b": views["view1"]})
    copy = kl.tl.klic(adata, views=["X_pca", "b"], n_clusters=4, key_added="both", copy=True, random_state=0)
    assert "both" not in adata.obs and kl.evaluate.agreement(copy.obs["both"], truth) > 0.9
    assert kl.tl.consensus(adata, n_clusters=4, random_state=0) is None and adata.obsp["consensus_kernel"].shape == (
        80,
        80,
    )


@pytest.mark.parametrize("recipe", ["published", "multiscale"])
def test_format_1_opens(reference, recipe):
    """The files hold fits to the views in result.h5mu, whose `obs` also has what each model predicted then."""
    stored = mudata.read_h5mu(reference / "format-1/result.h5mu")
    model = kl.load(reference / f"format-1/{recipe}.h5")
    assert model.labels_.tolist() == stored.obs[recipe].astype(int).tolist()
    labels, confidence = model.predict(stored, return_confidence=True)
    assert labels.tolist() == stored.obs[f"{recipe}_predicted"].tolist()
    assert_allclose(confidence, stored.obs[f"{recipe}_confidence"], atol=1e-5)
    assert_array_equal(
        kl.pl.kernel(stored, key=recipe).images[0].get_array(), kl.pl.kernel(model).images[0].get_array()
    )


def test_format_2_opens(reference):
    """The models were fitted to the views in result.h5mu. The `obs` of new.h5mu has what they said of its samples."""
    stored = mudata.read_h5mu(reference / "format-2/result.h5mu")
    new = mudata.read_h5mu(reference / "format-2/new.h5mu")
    model = kl.load(reference / "format-2/subtypes.h5")
    assert model.labels_.tolist() == stored.obs["subtypes"].astype(int).tolist()
    assert model.summary() == stored.uns["subtypes"]["finding"]["summary"]
    with pytest.warns(UserWarning, match="unlike those"):
        said = model.assess(new)
    assert_allclose(said.astype(float), new.obs[said.columns].astype(float), atol=1e-4)
    assert kl.pl.tree(stored).has_data() and kl.pl.confidence(stored).has_data()
    assert kl.load(reference / "format-2/coca.h5").predict(new).tolist() == new.obs["coca"].tolist()


@pytest.mark.parametrize("name", ["counts", "gradient", "cells", "one_view"])
def test_subtypes_of_format_2_predict_as_they_did(name, reference):
    """The `obs` of each .h5mu has what the model beside it said of those samples, and their covariates."""
    new = mudata.read_h5mu(reference / f"format-2/subtypes-{name}.h5mu")
    model = kl.load(reference / f"format-2/subtypes-{name}.h5")
    with warnings.catch_warnings(action="ignore"):
        said = model.assess(new)
    assert said["cluster"].tolist() == new.obs["cluster"].tolist()
    assert_allclose(said.astype(float), new.obs[said.columns].astype(float), atol=1e-4)
    assert model.summary() == new.uns["summary"]


@pytest.mark.filterwarnings("ignore")
def test_format_3_opens(reference):
    """The model was fitted to result.h5mu. The `obs` of new.h5mu has what it said of those, alone and aligned."""
    stored = mudata.read_h5mu(reference / "format-3/result.h5mu")
    new = mudata.read_h5mu(reference / "format-3/new.h5mu")
    model = kl.load(reference / "format-3/subtypes.h5")
    assert model.checks_["check"].tolist() == ["empty", "scale", "stand_ins"]
    assert as_result(stored).finding.checks.to_dict() == model.checks_.to_dict()
    assert as_result(stored).labels.tolist() == model.labels_.tolist()
    for align, suffix in (False, ""), (True, ", aligned"):
        said = model.assess(new, align=align)
        assert_allclose(said.astype(float), new.obs[said.columns + suffix].astype(float), atol=1e-3)


def test_other_files_are_refused(reference, tmp_path):
    with pytest.raises(ValueError, match="not a saved klic_nb model"):
        kl.load(reference / "format-1/result.h5mu")
    shutil.copy(reference / "format-1/published.h5", tmp_path)
    with h5py.File(tmp_path / "published.h5", "r+") as file:
        file.attrs["klic_nb_format"] = 99
    with pytest.raises(ValueError, match="format version 99.*Upgrade"):
        kl.load(tmp_path / "published.h5")


def test_a_coca_of_format_1_opens_and_says_how_to_predict(reference):
    model = kl.load(reference / "format-1/coca.h5")
    assert model.moc_.sum(axis=1).tolist() == model.view_labels_.notna().sum(axis=1).tolist()
    assert model.imputation_.empty
    with pytest.raises(ValueError, match="Fit it again: random_state=0"):
        model.predict({"a": model.view_labels_["a"]})


def test_the_most_compressible_model_is_not_taken_for_a_bomb(tmp_path):
    model = kl.KLIC(2, criterion_samples=50, random_state=0).fit(pd.Series(np.arange(3000) > 4))
    model.save(tmp_path / "model.h5")
    assert model.kernel_.nbytes > 50 * (tmp_path / "model.h5").stat().st_size
    assert_array_equal(kl.load(tmp_path / "model.h5").kernel_, model.kernel_)


def test_a_subclass_is_saved_as_our_estimator(tables, tmp_path):
    class Annotated(kl.KLIC):
        def __init__(self, note=""):
            super().__init__(4, n_resamples=20, random_state=0)
            self.note = note

    model = Annotated("mine").fit(tables[0])
    model.save(tmp_path / "model.h5")
    assert repr(kl.load(tmp_path / "model.h5")) == "KLIC(n_clusters=4, n_resamples=20, random_state=0)"


def test_save_refuses_what_load_would(tables, tmp_path):
    model = kl.COCA(4, n_resamples=20, random_state=0).fit(tables[0])
    model.labels_ = model.labels_ + 1
    with pytest.raises(ValueError, match="changed after its fit.*labels_"):
        model.save(tmp_path / "model.h5")
    assert not list(tmp_path.iterdir())


def test_a_view_that_is_all_noise_is_saved(tables, tmp_path):
    views, _ = tables
    model = kl.KLIC(4, clusterer={"view0": DBSCAN(1e-9)}, n_resamples=20, route="factored", random_state=0).fit(views)
    model.save(tmp_path / "model.h5")
    assert kl.load(tmp_path / "model.h5").predict(views).equals(model.predict(views))
