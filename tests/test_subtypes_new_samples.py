"""What a fitted Subtypes says of other samples."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import adjusted_rand_score as ari

import klic_nb as kl

GENES = np.random.default_rng(0).normal(3, 1, 300)
SUBTYPES = np.random.default_rng(1).normal(0, 0.35, (3, 300))
OTHER_SUBTYPES = np.random.default_rng(2).normal(0, 0.35, (3, 300))


def cohort(seed, n=120, subtypes=SUBTYPES):
    """Counts at varying depths, and logged proteins."""
    rng = np.random.default_rng(seed)
    levels = GENES + subtypes[np.arange(n) % 3] + rng.normal(0, 0.5, (n, 300))
    names = [f"c{seed}-{i:03}" for i in range(n)]
    counts = rng.poisson(np.exp(levels[:, :200] + rng.normal(0, 0.5, (n, 1))))
    return {
        "mrna": pd.DataFrame(counts, names).add_prefix("gene"),
        "protein": pd.DataFrame(levels[:, 200:] - 3, names).add_prefix("protein"),
    }


@pytest.fixture(scope="module")
def model():
    return kl.Subtypes(random_state=0).fit(cohort(0))


@pytest.fixture(autouse=True)
def quiet():
    with warnings.catch_warnings(action="ignore"):
        yield


@pytest.mark.parametrize("names", [["mrna", "protein"], ["mrna"], ["protein"]])
def test_new_samples_are_labelled_from_the_views_that_they_have(names, model):
    new = cohort(1)
    table = model.assess({name: new[name] for name in names})
    assert ari(np.arange(120) % 3, table["cluster"]) > 0.95
    assert table["unfamiliar"].mean() <= 0.1


def test_a_sample_gets_the_same_alone_as_in_company(model):
    new = cohort(1)
    alone = model.assess({name: table.iloc[[7]] for name, table in new.items()})
    assert_allclose(alone.astype(float), model.assess(new).iloc[[7]].astype(float), atol=1e-4)


def test_features_are_matched_by_name_and_counted(model):
    new = cohort(1)
    with pytest.warns(UserWarning, match="150 of the model's 200 features"):
        table = model.assess({"mrna": new["mrna"].iloc[:, :49:-1].assign(stray=5)})
    assert table.attrs["features"] == {"mrna": {"used": 200, "found": 150}}
    assert ari(np.arange(120) % 3, table["cluster"]) > 0.95
    with pytest.raises(ValueError, match="Only 60 of the 200"):
        model.predict({"mrna": new["mrna"].iloc[:, :60]})


def test_another_tissue_is_flagged(model):
    other = cohort(2, 30, 2 * OTHER_SUBTYPES)
    table = model.assess({name: pd.concat([own, other[name]]) for name, own in cohort(1).items()})
    assert table["unfamiliar"].iloc[120:].mean() >= 0.9
    assert table["unfamiliar"].iloc[:120].mean() <= 0.1
    assert not table["confidence"][table["unfamiliar"]].any()


def test_real_tumours_of_another_tissue_are_flagged(pancancer):
    tissue = pancancer.obs["tissue"][pancancer["mirna"].obs_names.intersection(pancancer["protein"].obs_names)]
    tables = {name: pancancer[name].to_df() for name in ("copy_number", "mirna", "protein")}
    breast = tissue.index[tissue == "BRCA"]
    model = kl.Subtypes(2, random_state=0).fit({name: table.loc[breast[::2]] for name, table in tables.items()})
    mixed = breast[1::2].append(tissue.index[tissue == "COAD"])
    flagged = model.assess({name: table.loc[mixed] for name, table in tables.items()})["unfamiliar"]
    shares = flagged.groupby(tissue, observed=True).mean()
    assert shares["COAD"] >= 0.9 and shares["BRCA"] <= 0.1


@pytest.mark.parametrize(
    ("name", "change"),
    [("mrna", np.log1p), ("protein", np.exp), ("protein", lambda table: table + 10), ("protein", lambda t: t / 10)],
)
def test_a_batch_on_another_scale_is_flagged_whole(name, change, model):
    new = cohort(1)
    with pytest.warns(UserWarning, match="All of its samples are flagged"):
        table = model.assess(new | {name: change(new[name])})
    assert table["unfamiliar"].all()


def test_deeper_sequencing_is_no_other_scale(model):
    new = cohort(1)
    deeper = model.assess(new | {"mrna": new["mrna"] * 20})
    assert_allclose(deeper.astype(float), model.assess(new).astype(float), atol=1e-3)


def test_subtypes_replicate_only_where_they_exist(model):
    assert model.replication(cohort(1))["replicates"].all()
    assert not model.replication(cohort(1, subtypes=0 * SUBTYPES))["replicates"].any()
    two_of_three = model.replication(cohort(1, subtypes=SUBTYPES[[0, 1, 1]]))
    assert two_of_three["replicates"].sum() == 2
    assert_allclose(np.sort(two_of_three["share"]), [0, 1 / 3, 2 / 3], atol=0.03)
