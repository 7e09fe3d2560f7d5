"""Whatever a release made public keeps working: additions pass, removals and changed defaults fail.

Each file in reference/released describes one release, and is never written again. To record a new one, run
`python tests/test_released_surface.py > tests/reference/released/<commit>.json` in a checkout of it.
"""

import argparse
import importlib
import inspect
import json
import pkgutil
from pathlib import Path
from unittest import mock

import pytest

import klic_nb as kl
from klic_nb.cli import main

RELEASES = sorted((Path(__file__).parent / "reference/released").glob("*.json"))
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
OPEN_ENDED = ("VAR_POSITIONAL", "VAR_KEYWORD")


def parameters(function):
    return [
        {"name": p.name, "kind": p.kind.name, "default": None if p.default is p.empty else repr(p.default)}
        for p in inspect.signature(function).parameters.values()
    ]


def is_ours(item):
    return (inspect.isclass(item) or inspect.isfunction(item)) and item.__module__.startswith("klic_nb")


def members(kind):
    """The public methods and properties of a class. Those of a library are listed without their signatures."""
    found = {name: getattr(kind, name) for name in dir(kind) if not name.startswith(("_", "set_"))}
    ours = {name for base in kind.__mro__ if is_ours(base) for name in vars(base)}
    listed = ours | {"fit_predict", "get_params"}
    return {name: parameters(item) if is_ours(item) else None for name, item in found.items() if name in listed}


def describe_name(item):
    if not is_ours(item):
        return {}
    return {"parameters": parameters(item), "members": members(item) if inspect.isclass(item) else {}}


def describe_modules():
    paths = ["klic_nb", *(module.name for module in pkgutil.walk_packages(kl.__path__, "klic_nb."))]
    modules = [importlib.import_module(path) for path in paths]
    return {
        module.__name__: {name: describe_name(getattr(module, name)) for name in module.__all__}
        for module in modules
        if getattr(module, "__all__", None)
    }


def fitted_attributes():
    data = kl.datasets.simulate([3, 4], n_samples=40, n_clusters=2, n_features=3, random_state=0)
    views = {name: view.to_df() for name, view in data.mod.items()}
    table = next(iter(views.values()))
    calls = (table > table.median()).astype(int)
    kernel = kl.rbf_kernel(table)
    few = {"n_resamples": 20, "random_state": 0}
    fits = {
        "Subtypes": kl.Subtypes(random_state=0).fit(views),
        "KLIC": kl.KLIC([2, 3], **few).fit(views),
        "KLIC, multiscale": kl.KLIC([2, 3], recipe="multiscale", **few).fit(views),
        "COCA": kl.COCA([2, 3], **few).fit(views),
        "ConsensusClustering": kl.ConsensusClustering([2, 3], **few).fit(table),
        "KernelKMeans": kl.KernelKMeans(2).fit(kernel),
        "MultipleKernelKMeans": kl.MultipleKernelKMeans(2).fit([kernel, kernel]),
        "BHC": kl.clusterers.BHC().fit(calls),
        "GreedyDP": kl.clusterers.GreedyDP().fit(calls),
        "ICluster": kl.baselines.ICluster(2).fit(views),
        "Clusternomics": kl.baselines.Clusternomics(2).fit(views),
        "Views": kl.Views(views),
    }
    for name in "Hierarchical", "KMeans", "PAM", "SparseHierarchical", "SparseKMeans":
        fits[name] = getattr(kl.clusterers, name)(2).fit(table)
    return {
        name: sorted(a for a in dir(fit) if not a.startswith("_") and (a.endswith("_") or a in vars(fit)))
        for name, fit in fits.items()
    }


class Caught(Exception):
    """Carries the command's parser out of `main`."""


def describe_flags(parser):
    return {
        flag: {"default": repr(action.default), "nargs": action.nargs, "choices": sorted(action.choices or [])}
        for action in parser._actions
        for flag in action.option_strings
    }


def describe_command():
    def catch(parser, *arguments, **options):
        raise Caught(parser)

    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", catch), pytest.raises(Caught) as caught:
        main(["demo"])
    (parser,) = caught.value.args
    (commands,) = (action.choices for action in parser._actions if isinstance(action.choices, dict))
    return {name: describe_flags(command) for name, command in ({"": parser} | commands).items()}


def broken_calls(released, current):
    """The ways in which a call that suited the `released` parameters could fail, or mean something else."""
    now = {p["name"]: p for p in current}
    faults = []
    for place, old in enumerate(released):
        name = old["name"]
        if old["kind"] in OPEN_ENDED:
            if old["kind"] not in [p["kind"] for p in current]:
                faults.append(f"{name} is gone")
        elif name not in now:
            faults.append(f"{name} is gone")
        elif old["default"] is not None and now[name]["default"] != old["default"]:
            faults.append(f"{name} has a new default")
        elif old["kind"] in BY_POSITION and (current.index(now[name]) != place or now[name]["kind"] != old["kind"]):
            faults.append(f"{name} has moved")
    known = [p["name"] for p in released]
    required = [p["name"] for p in current if p["default"] is None and p["kind"] not in OPEN_ENDED]
    return faults + [f"{name} is newly required" for name in required if name not in known]


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("changed", "faults"),
    [
        (lambda a, b=1, c=2, *, d=3: None, []),
        (lambda a: None, ["b is gone"]),
        (lambda a, b=2: None, ["b has a new default"]),
        (lambda a, *, b=1: None, ["b has moved"]),
        (lambda a, b=1, *, c: None, ["c is newly required"]),
    ],
)
def test_the_comparison_tells_a_break_from_an_addition(changed, faults):
    assert broken_calls(parameters(lambda a, b=1: None), parameters(changed)) == faults


def test_every_import_path_and_signature_holds(release):
    for path, names in release["modules"].items():
        module = importlib.import_module(path)
        for name, released in names.items():
            assert name in module.__all__, f"{path}.{name}"
            item = getattr(module, name)
            if "parameters" in released:
                assert not broken_calls(released["parameters"], parameters(item)), f"{path}.{name}"
            for member, signature in released.get("members", {}).items():
                assert hasattr(item, member), f"{path}.{name}.{member}"
                if signature is not None:
                    assert not broken_calls(signature, parameters(getattr(item, member))), f"{name}.{member}"


@pytest.mark.filterwarnings("ignore")
def test_every_fitted_attribute_is_still_set(release):
    current = fitted_attributes()
    for fit, names in release["fitted"].items():
        assert set(names) <= set(current[fit]), fit


def test_every_flag_keeps_its_default(release):
    current = describe_command()
    for command, flags in release["command"].items():
        for flag, released in flags.items():
            now = current[command][flag]
            assert (now["default"], now["nargs"]) == (released["default"], released["nargs"]), f"{command} {flag}"
            assert not now["choices"] or set(released["choices"]) <= set(now["choices"]), f"{command} {flag}"


if __name__ == "__main__":
    surface = {"modules": describe_modules(), "fitted": fitted_attributes(), "command": describe_command()}
    print(json.dumps(surface, indent=1, sort_keys=True))
