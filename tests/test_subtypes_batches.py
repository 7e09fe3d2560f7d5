"""Batches that differ in their mix of groups, or that act on each group differently."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.metrics import adjusted_rand_score as ari

import klic_nb as kl

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def fit(table, batch):
    return kl.Subtypes(covariates=pd.Series(batch, name="batch"), random_state=0, n_jobs=1).fit(table)


def cohort(seed, truth, batch, interaction=0.0):
    rng = np.random.default_rng(seed)
    shifts = rng.normal(0, 1, (batch.max() + 1, 1, 150)) + rng.normal(0, interaction, (batch.max() + 1, 3, 150))
    return rng.normal(0, 0.8, (3, 150))[truth] + shifts[batch, truth] + rng.normal(size=(len(truth), 150))


@pytest.mark.parametrize("seed", range(3))
def test_batches_of_mostly_one_group_keep_the_groups(seed):
    batch = np.arange(120) // 40
    truth = (batch + np.tile(np.repeat([0, 1, 2], [30, 5, 5]), 3)) % 3
    model = fit(cohort(seed, truth, batch), batch)
    assert model.n_clusters_ == 3 and ari(truth, model.labels_) > 0.95


def test_pure_batches_are_tied_by_a_mixed_one_and_named():
    batch = np.arange(180) // 60
    truth = np.where(batch == 2, np.arange(180) % 2, batch)
    model = fit(cohort(0, truth, batch), batch)
    assert ari(truth, model.labels_) == 1
    assert "'0', '1'" in model.checks_.set_index("check").loc["confounded", "message"]


def test_groups_that_are_the_batches_are_said_to_be_removed():
    batch = np.arange(90) // 30
    model = fit(cohort(0, batch, batch), batch)
    assert model.verdict_ == "none" and "coincide" in model.summary()


@pytest.mark.parametrize(("n", "n_batches"), [(60, 2), (72, 12), (600, 3)])
def test_correction_makes_no_groups_of_a_cloud(n, n_batches):
    batch = np.arange(n) % n_batches
    for seed in range(3):
        rng = np.random.default_rng(seed)
        factors = rng.normal(size=(n, 3)) * rng.uniform(0.7, 1.4, (n_batches, 3))[batch]
        factors += rng.normal(0, 2, (n_batches, 3))[batch]
        assert fit(factors @ rng.normal(0, 0.5, (3, 150)) + rng.normal(size=(n, 150)), batch).verdict_ != "clusters"


def test_a_batch_that_acts_on_each_group_is_removed_also_from_new_samples(tmp_path):
    truth = np.arange(1200) % 3
    batch = np.arange(1200) // 3 % 2
    table = cohort(0, truth, batch, interaction=0.3)
    model = fit(table[:900], batch[:900])
    assert model.n_clusters_ == 3 and ari(truth[:900], model.labels_) == 1
    model.save(tmp_path / "model.h5")
    loaded = kl.load(tmp_path / "model.h5")
    with warnings.catch_warnings(action="ignore"):
        new = loaded.assess(table[900:], covariates=pd.Series(batch[900:], name="batch"))
    assert_array_equal(new["cluster"], model.labels_[:300])
    assert new["unfamiliar"].mean() < 0.12
