"""Time klic_nb beside its peers, on the same input and in the same run, and check that the answers agree.

    python benchmarks/speed.py [GROUP ...]

Each group's rows replace its old ones in nbs/studies/speed.json, which the site's speed page shows.
"""

import json
import os
import pickle
import platform
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
from sklearn.metrics import adjusted_rand_score as ari

import klic_nb as kl

HERE = Path(__file__).resolve().parent
RESULTS = HERE.parent / "nbs/studies/speed.json"
Row = dict[str, Any]


def watched(*command: Any, **options: Any) -> tuple[str, float]:
    """A command's output, and its peak resident memory in GB."""
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True, **options) as process:
        peak, status = 0, Path(f"/proc/{process.pid}/status")
        while True:
            peak = max([peak, *map(int, re.findall(r"VmHWM:\s*(\d+)", status.read_text()))])
            try:
                output = process.communicate(timeout=0.2)[0]
                break
            except subprocess.TimeoutExpired:
                pass
    if process.returncode:
        sys.exit(f"{command[0]} ended with status {process.returncode}")
    return output, peak * 1024 / 1e9


def timed(name: str, *arguments: Any, repeats: int = 1, **options: Any) -> Row:
    """The result of a function in tasks.py, with its best time and its process's peak memory."""
    with tempfile.NamedTemporaryFile() as job:
        Path(job.name).write_bytes(pickle.dumps((name, arguments, repeats)))
        gigabytes = watched(sys.executable, HERE / "tasks.py", job.name, **options)[1]
        return pickle.loads(Path(job.name).read_bytes()) | {"gb": gigabytes}


def row(
    work: str, against: str, ours: Row, theirs: Row, agreement: str, goal: float | None = None, slower: bool = False
) -> Row:
    """`slower` marks a ratio of our time to the reference's, which should stay under the goal."""
    ratio = ours["seconds"] / theirs["seconds"] if slower else theirs["seconds"] / ours["seconds"]
    sizes = {
        f"{side}_{unit}": round(r[unit], 2)
        for side, r in (("our", ours), ("their", theirs))
        for unit in ("seconds", "gb")
    }
    return {
        "work": work,
        "against": against,
        "ratio": round(ratio, 1),
        "slower": slower,
        "goal": goal,
        **sizes,
        "agreement": agreement,
    }


def require(condition: Any, message: str) -> None:
    if not condition:
        sys.exit(f"The answers disagree: {message}")


cohort = cache(kl.datasets.pancancer)


def complete_views(n: int = 2366) -> dict[str, pd.DataFrame]:
    tables = {name: view.to_df() for name, view in cohort().mod.items() if name != "mrna"}
    tumours = tables["protein"].index.intersection(tables["mirna"].index)
    tumours = tumours[np.sort(np.random.default_rng(0).permutation(len(tumours))[:n])]
    return {name: table.loc[tumours] for name, table in tables.items()}


def kernels(n: int) -> list[Any]:
    fits = (kl.ConsensusClustering(9, random_state=0, progress=False).fit(view) for view in complete_views(n).values())
    return [kl.spectrum_shift(fit.consensus_) for fit in fits]


def against_cvxpy(n: int, solvers: list[str], goal: float) -> Row:
    matrices = kernels(n)
    ours = timed("mkl", matrices, None, 9, "native", repeats=3)
    trials = {name: timed("mkl", matrices, None, 9, name, 1)["seconds"] for name in solvers} if len(solvers) > 1 else {}
    solver = min(solvers, key=lambda name: trials.get(name, 0))
    theirs = timed("mkl", matrices, None, 9, solver)
    error = abs(ours["objective"][-1] / theirs["objective"][-1] - 1)
    require(error < 1e-6, f"the objectives differ by {error:.1e}")
    agreement = f"objective within {error:.0e} after {len(ours['objective'])} rounds"
    agreement += f"; ARI {ari(ours['labels'], theirs['labels']):.3f}"
    agreement += "".join(f"; one round of {name} took {seconds:.0f} s" for name, seconds in trials.items())
    return row(f"Localised MKL, {n:,} tumours, 4 kernels, K = 9", f"cvxpy with {solver}", ours, theirs, agreement, goal)


def mkl() -> Iterator[Row]:
    yield against_cvxpy(1000, ["CLARABEL"], 20)
    yield against_cvxpy(2366, ["CLARABEL", "OSQP"], 100)


def consensus() -> Iterator[Row]:
    table = complete_views(1000)["protein"]
    cases = [
        ("hierarchical", "hc", "pearson", kl.clusterers.Hierarchical(metric="pearson"), 40),
        ("k-means", "km", "euclidean", kl.clusterers.KMeans(n_init=1), 30),
        ("PAM", "pam", "pearson", kl.clusterers.PAM(metric="pearson"), 50),
    ]
    for name, algorithm, distance, clusterer, goal in cases:
        model = kl.ConsensusClustering(range(2, 11), clusterer=clusterer, progress=False, random_state=0)
        ours = timed("estimator", model, table, repeats=5)
        with tempfile.TemporaryDirectory() as folder:
            table.to_csv(f"{folder}/x.csv")
            seconds, gb = watched("Rscript", HERE / "ccrun.R", f"{folder}/x.csv", algorithm, distance, f"{folder}/out")
            matrices = np.fromfile(f"{folder}/out").reshape(9, 1000, 1000)
        # The two draw different resamples, so their matrices differ by sampling error.
        errors = [
            np.abs(model.set_params(n_clusters=k).fit(table).consensus_ - m).mean() for k, m in enumerate(matrices, 2)
        ]
        require(max(errors) < 0.1, f"{name} consensus differs by {max(errors):.3f}")
        agreement = f"entries differ by {np.mean(errors):.3f} on average, {max(errors):.3f} at the worst K"
        theirs = {"seconds": float(seconds), "gb": gb}
        yield row(f"Consensus, {name}, K = 2 to 10", "R's ccRun", ours, theirs, agreement, goal)


def snf() -> Iterator[Row]:
    views = {name: kl.pp.scale(table) for name, table in complete_views().items()}
    theirs, tissue = timed("snfpy", views, 9), cohort().obs["tissue"][views["mirna"].index]
    for recipe in "published", "multiscale":
        ours = timed("estimator", kl.KLIC(9, recipe=recipe), views, repeats=3)
        agreement = (
            f"ARI with tissue {ari(tissue, ours['labels']):.2f}, and {ari(tissue, theirs['labels']):.2f} for SNF"
        )
        yield row(
            f"KLIC, {recipe}, 2,366 tumours", "snfpy", ours, theirs, agreement, 20 if recipe == "published" else None
        )


def sweep(recipe: str = "published") -> Iterator[Row]:
    views = dict(cohort().mod)
    one, many = (timed("estimator", kl.KLIC(k, recipe=recipe), views, repeats=2) for k in (11, range(2, 21)))
    yield row(f"KLIC, {recipe}, whole pan-cancer, K = 2 to 20", "our fit at K = 11", many, one, "", 6, slower=True)


def multiscale_sweep() -> Iterator[Row]:
    return sweep("multiscale")


def partitions() -> Iterator[Row]:
    labels = dict(cohort().obs.filter(like="published_"))
    ours, theirs = (
        timed("estimator", kl.KLIC(13), labels, repeats=2),
        timed("estimator", kl.COCA(13), labels, repeats=2),
    )
    agreement = f"ARI {ari(ours['labels'], theirs['labels']):.2f} between the two methods"
    yield row("KLIC on the five pan-cancer label sets, K = 13", "our COCA", ours, theirs, agreement, slower=True)


def growth(name: str, model: Any) -> Iterator[Row]:
    smaller = timed("simulated", model, 10**4, repeats=2)
    for n in 10**5, 10**6:
        larger = timed("simulated", model, n)
        agreement = f"ARI with the truth {larger['ari']:.3f}, against {smaller['ari']:.3f}"
        yield row(f"{name}, {n:,} samples", f"our fit at {n // 10:,}", larger, smaller, agreement, 12, slower=True)
        smaller = larger


def scale() -> Iterator[Row]:
    yield from growth("KLIC, published", kl.KLIC(6))
    yield from growth("COCA", kl.COCA(6))
    yield from growth("Consensus, one view", kl.ConsensusClustering(6))


def multiscale_scale() -> Iterator[Row]:
    return growth("KLIC, multiscale", kl.KLIC(6, recipe="multiscale"))


def compiling() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as empty:
        views, env = dict(kl.datasets.acc().mod), os.environ | {"NUMBA_CACHE_DIR": empty}
        first, later = (timed("estimator", kl.KLIC(3), views, env=env) for _ in range(2))
    yield row("The first KLIC fit after installing, 92 tumours", "a later process", first, later, "", slower=True)


def machine() -> str:
    names = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or [platform.machine()]
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "numba", "cvxpy", "clarabel", "osqp", "snfpy")
    )
    memory = psutil.virtual_memory().total / 2**30
    return f"{os.cpu_count()} cores of {names[0]}, {memory:.0f} GiB; Python {platform.python_version()}, {libraries}"


def main(chosen: list[str]) -> None:
    functions: list[Any] = [
        mkl,
        consensus,
        snf,
        sweep,
        multiscale_sweep,
        partitions,
        scale,
        multiscale_scale,
        compiling,
    ]
    groups = {group.__name__: group for group in functions}
    if not set(chosen) <= set(groups):
        sys.exit(f"The groups are {', '.join(groups)}.")
    for name in chosen or groups:
        rows = list(groups[name]())
        print(pd.DataFrame(rows).drop(columns="slower").to_string(index=False), flush=True)
        saved = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
        saved[name] = {"machine": machine(), "rows": rows}
        RESULTS.write_text(json.dumps({group: saved[group] for group in groups if group in saved}, indent=1) + "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
