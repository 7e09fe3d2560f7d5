"""A saved model is an untrusted file: a damaged one gives a result or a ValueError, and takes nothing else with it."""

import copy
import json
import os
import shutil
import tracemalloc
import zlib
from contextlib import contextmanager

import h5py
import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.pipeline import make_pipeline

import klic_nb as kl

pytestmark = pytest.mark.filterwarnings("ignore:.*never drawn")

KINDS = ["published", "multiscale", "coca", "subtypes"]
ROUNDS = int(os.environ.get("KLIC_FUZZ_ROUNDS", 20))  # raise it for a longer search


@pytest.fixture(scope="module")
def views():
    data = kl.datasets.simulate([4, 4], n_samples=30, n_clusters=2, random_state=0)
    first, second = (view.to_df() for view in data.mod.values())
    return {
        "dense": first,
        "text": second.assign(site=list("xy") * 15)[4:],
        "sparse": AnnData(sparse.csr_array(second), second[[]]),
        "stage": data.obs["truth"],
        "net": kl.rbf_kernel(first),
    }


@pytest.fixture(scope="module")
def originals(views, tmp_path_factory):
    """Between them, these hold every kind of record."""
    folder = tmp_path_factory.mktemp("models")
    clusterer = {"text": kl.clusterers.PAM(metric="gower"), "sparse": make_pipeline(KMeans(2))}
    shared = {"clusterer": clusterer, "n_resamples": 5, "route": "factored", "n_jobs": 1, "random_state": 0}
    models = [kl.KLIC(range(2, 3), **shared), kl.KLIC(2, recipe="multiscale", **shared), kl.COCA(2, **shared)]
    models.append(kl.Subtypes(2, covariates=pd.Series([0, 1] * 15, views["dense"].index), n_jobs=1, random_state=0))
    for kind, model in zip(KINDS, models):
        model.fit(views).save(folder / kind)
    return folder


@pytest.fixture
def path(originals, tmp_path):
    return shutil.copy(originals / "multiscale", tmp_path / "model.h5")


@contextmanager
def editing(path):
    """The open file and its description, which is written back."""
    with h5py.File(path, "r+") as file:
        description = json.loads(file["description"][()].tobytes())
        yield file, description
        replace_array(file, "description", np.frombuffer(json.dumps(description).encode(), np.uint8))


def replace_array(file, name, values):
    del file[name]
    file[name] = values


def lists_in(description):
    """Every list of values in a description, with its tag."""
    if isinstance(description, dict):
        for tag, items in description.items():
            yield tag, items
            for item in items:
                yield from lists_in(item)


def record(description, wanted):
    return next(items for tag, items in lists_in(description) if tag == wanted)


def entry(description, name):
    """The pair of name and value of an argument or attribute."""
    return next(items for tag, items in lists_in(description) if tag == "tuple" and items[:1] == [name])


def dataset_name(value):
    return str(value["array"][0])


def assert_refused(path, fault):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"damaged: .*{fault}"):
            kl.load(path)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("way", ["external link", "soft link", "external storage", "virtual"])
def test_no_other_file_is_read(way, path, tmp_path):
    labels = np.zeros(30, int)  # which would pass every other check
    labels.tofile(tmp_path / "other.bin")
    with h5py.File(tmp_path / "other.h5", "w") as other:
        other["labels"] = labels
    with editing(path) as (file, description):
        name = dataset_name(entry(description, "labels_")[1])
        del file[name]
        if way == "external link":
            file[name] = h5py.ExternalLink(tmp_path / "other.h5", "labels")
        elif way == "soft link":
            file["outside"] = h5py.ExternalLink(tmp_path / "other.h5", "/")
            file[name] = h5py.SoftLink("/outside/labels")
        elif way == "external storage":
            file.create_dataset(name, labels.shape, labels.dtype, external=tmp_path / "other.bin")
        else:
            layout = h5py.VirtualLayout(labels.shape, labels.dtype)
            layout[:] = h5py.VirtualSource(tmp_path / "other.h5", "labels", labels.shape)
            file.create_virtual_dataset(name, layout)
    assert_refused(path, "(is a link|another file)")


@pytest.mark.parametrize(
    ("storage", "fault"),
    [
        ({"shape": (10**11,)}, "not written in full"),
        ({"shape": (10**11,), "chunks": (10**6,), "compression": 1}, "not stored in the way"),
        ({"shape": (30,), "maxshape": (None,), "chunks": (10**8,), "compression": 1}, "not stored in the way"),
        ({"shape": (9 * 10**6,), "chunks": (1,), "compression": 1}, "far more data"),
        ({"shape": (10**12, 0)}, "far more data"),
        ({"data": np.zeros(30, int), "compression": "lzf"}, "not stored in the way"),
        ({"data": ["a"] * 30, "dtype": h5py.string_dtype()}, "plain numbers"),
    ],
)
def test_a_declared_array_takes_no_memory(storage, fault, path):
    with editing(path) as (file, description):
        name = dataset_name(entry(description, "labels_")[1])
        del file[name]
        file.create_dataset(name, **{"dtype": int} | storage)
    assert_refused(path, fault)


def test_a_chunk_is_not_unpacked_past_its_size(path):
    with editing(path) as (file, description):
        name = dataset_name(entry(description, "labels_")[1])
        del file[name]
        dataset = file.create_dataset(name, (10**4,), int, chunks=(10**4,), compression=1)
        dataset.id.write_direct_chunk((0,), zlib.compress(bytes(5 * 10**7)))
    assert_refused(path, "does not end where it should")


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (b"[" * 10**5, "recursion"),
        (b"[" * 60 + b"]" * 60, "nested too deeply"),
        (b"[" + b"[]," * 10**6 + b"0]", "far more"),
    ],
    ids=["very deep", "deep", "long"],
)
def test_a_description_is_bounded(text, fault, path):
    with h5py.File(path, "w") as file:
        file.attrs["klic_nb_format"] = 1
        file.create_dataset("description", data=np.frombuffer(text, np.uint8), compression=9)
    assert_refused(path, f"({fault}|Expecting value)")


@pytest.mark.parametrize(
    ("tag", "place", "value", "fault"),
    [
        ("lazy", 2, 10**12, "1,000,000,000,000 samples"),
        ("sparse", 3, {"tuple": [10**12, 10**12]}, "rows do not divide"),
        ("voter", 0, "pickle", "must be one of"),
        ("voter", 3, None, "no resamples"),
        ("features", 2, {"dict": [{"tuple": [99, {"list": ["a"]}]}]}, "column past the last"),
        ("components", 2, float("nan"), "not finite"),
        ("index", 0, {"range": [0, 10**12, 1]}, "far more data"),
        ("frame", 2, 0, "type int"),
        ("series", 0, {"array": [0]}, "used twice"),
        ("estimator", 0, "subprocess", "not an estimator"),
        ("estimator", 0, "sklearn.conftest", "not an estimator"),
    ],
)
def test_a_field_is_checked(tag, place, value, fault, path):
    with editing(path) as (_, description):
        record(description, tag)[place] = value
    assert_refused(path, fault)


@pytest.mark.parametrize(
    ("tag", "place", "change", "fault"),
    [
        ("sparse", 1, lambda indices: indices + 1, "past its last column"),
        ("sparse", 1, lambda indices: indices - 1, "too low"),
        ("sparse", 2, lambda starts: np.r_[0, 10**6, starts[2:]], "rows do not divide"),
        ("ensemble", 1, lambda labels: labels + 1, "its table has"),
        ("ensemble", 1, lambda labels: labels + 30_000, "past the last of the samples"),
        ("ensemble", 1, lambda labels: labels[:, 1:], "29 samples where 30"),
        ("components", 1, lambda matrix: np.c_[matrix, matrix], "other features"),
        ("vote", 1, lambda weights: weights.astype(np.float16), "float16"),
        ("vote", 2, lambda observed: observed | True, "does not cover"),
        ("lazy", 1, lambda order: order * 0, "not distinct"),
    ],
)
def test_an_index_is_checked(tag, place, change, fault, path):
    with editing(path) as (file, description):
        name = dataset_name(record(description, tag)[place])
        replace_array(file, name, change(file[name][()]))
    assert_refused(path, fault)


@pytest.mark.parametrize("name", ["predict", "__class__", "n_jobs", "_repr_html_"])
def test_only_what_a_fit_sets_is_set(name, path):
    with editing(path) as (_, description):
        description["tuple"][2]["dict"].append({"tuple": [name, 0]})
    assert_refused(path, f"would set '{name}'")


def test_an_unknown_result_is_left_out_with_a_warning(path):
    with editing(path) as (_, description):
        description["tuple"][2]["dict"].append({"tuple": ["notes_", "mine"]})
    with pytest.warns(UserWarning, match="'notes_' are not part of a stored KLIC"):
        assert not hasattr(kl.load(path), "notes_")


def test_a_pipeline_does_not_bring_its_cache_of_pickles(path):
    with editing(path) as (_, description):
        entry(description, "memory")[1] = "downloads"
    with pytest.warns(UserWarning, match="cache folder"):
        assert kl.load(path).clusterer["sparse"].memory is None


def gives_a_result(path, views):
    """Whether the file loads and predicts. Any error but a ValueError fails the test."""
    try:
        model = kl.load(path)
        labels = model.predict(views)
    except ValueError:
        return False
    assert isinstance(labels, pd.Series)
    assert labels.between(-1, model.n_clusters_ - 1).all()
    return True


def damage_an_array(file, description, rng):
    names = [str(items[0]) for tag, items in lists_in(entry(description, "_predictor")[1]) if tag == "array"]
    name = rng.choice(names)
    values = file[name][()]
    way = rng.integers(4)
    if way == 0 and values.size:
        values.flat[rng.integers(values.size)] = np.array(rng.choice([-3, -1, 0, 1, 29, 30, 2**15 - 1])).astype(
            values.dtype
        )
    elif way == 1:
        values = values.astype(rng.choice(["?", "u1", "i1", ">i4", "u8", "f2", "f4", ">f8"]))
    elif way == 2:
        values = [values[1:], values[..., 1:], values.T, values[None], np.concatenate([values, values])][
            rng.integers(5)
        ]
    else:
        values = file[rng.choice(names)][()]
    replace_array(file, name, values)


def damage_the_description(file, description, rng):
    part = description if rng.random() < 0.3 else entry(description, "_predictor")[1]
    lists = [items for tag, items in lists_in(part) if items and tag not in ("objects", "array")]
    first = lists[rng.integers(len(lists))]
    second = lists[rng.integers(len(lists))]
    i = rng.integers(len(first))
    strangers = [None, True, -1, 0, 2**40, 0.5, "kernel", "precomputed", "centres", "gower", [], {}, {"list": []}]
    way = rng.integers(3)
    if way == 0:
        del first[i]
    elif way == 1:
        first[i] = strangers[rng.integers(len(strangers))]
    else:
        first[i] = copy.deepcopy(second[-1])
        if second is not first:
            second[-1] = None  # so that its arrays are not used twice


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("damage", [damage_an_array, damage_the_description])
@pytest.mark.parametrize("kind", KINDS)
def test_fuzzed_contents(kind, damage, originals, views, tmp_path):
    assert gives_a_result(originals / kind, views)
    results = []
    for seed in range(ROUNDS):
        path = shutil.copy(originals / kind, tmp_path / "model.h5")
        with editing(path) as (file, description):
            damage(file, description, np.random.default_rng(seed))
        results.append(gives_a_result(path, views))
    assert not all(results)


@pytest.mark.filterwarnings("ignore")
def test_fuzzed_bytes(originals, views, tmp_path):
    original = np.fromfile(originals / "multiscale", np.uint8)
    used = np.flatnonzero(original)  # much of an HDF5 file is padding
    results = []
    for seed in range(2 * ROUNDS):
        rng = np.random.default_rng(seed)
        damaged = original.copy()
        damaged[rng.choice(used, 2) + rng.integers(-2, 1, 2)] = rng.integers(256, size=2)
        end = rng.integers(len(damaged)) if seed % 10 == 0 else None
        damaged[:end].tofile(tmp_path / "model.h5")
        results.append(gives_a_result(tmp_path / "model.h5", views))
    assert not all(results)
