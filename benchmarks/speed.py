"""Time klic_nb beside its peers, on the same input and in the same run, and check that the answers agree.

    python benchmarks/speed.py [GROUP | GROUP/CASE ...]

Each case's rows replace its old ones in nbs/studies/speed.json, which the site's speed page shows. The others stay.
The `consensus` group needs R with ConsensusClusterPlus.
"""

import json
import os
import pickle
import platform
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import tasks
from sklearn.base import BaseEstimator
from sklearn.metrics import adjusted_rand_score as ari

import klic_nb as kl
from klic_nb.clusterers import PAM, Hierarchical, KMeans
from klic_nb.support.types import Array

HERE = Path(__file__).resolve().parent
RESULTS = HERE.parent / "nbs/studies/speed.json"
Row = dict[str, str | float | None]


@dataclass(frozen=True)
class Cost:
    seconds: float
    gb: float  # the process's peak


@dataclass(frozen=True)
class Timed(Cost):
    answer: tasks.Answer


def watched(*command: str | Path, env: Mapping[str, str] | None = None) -> tuple[str, float]:
    """A command's output, and its peak resident memory in GB."""
    peak_kb = 0
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=env) as process:
        while True:
            status = Path(f"/proc/{process.pid}/status").read_text()
            for kilobytes in re.findall(r"VmHWM:\s*(\d+)", status):
                peak_kb = max(peak_kb, int(kilobytes))
            try:
                output = process.communicate(timeout=0.2)[0]
                break
            except subprocess.TimeoutExpired:
                pass
    if process.returncode:
        sys.exit(f"{command[0]} ended with status {process.returncode}")
    return output, peak_kb * 1024 / 1e9


def timed(
    task: Callable[..., tasks.Work], *arguments: object, repeats: int = 1, env: Mapping[str, str] | None = None
) -> Timed:
    """Run a task in a process of its own, and keep its best time."""
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "job")
        job.write_bytes(pickle.dumps((partial(task, *arguments), repeats)))
        _, gigabytes = watched(sys.executable, HERE / "tasks.py", job, env=env)
        answer, seconds = pickle.loads(job.read_bytes())
    return Timed(seconds, gigabytes, answer)


def row(work: str, against: str, ours: Cost, theirs: Cost, agreement: str = "", slower: bool = False) -> Row:
    """`slower` marks a ratio of our time to the reference's, and not of theirs to ours."""
    ratio = ours.seconds / theirs.seconds if slower else theirs.seconds / ours.seconds
    return {
        "work": work,
        "against": against,
        "ratio": round(ratio, 1),
        "slower": slower,
        "our_seconds": round(ours.seconds, 2),
        "our_gb": round(ours.gb, 2),
        "their_seconds": round(theirs.seconds, 2),
        "their_gb": round(theirs.gb, 2),
        "agreement": agreement,
    }


def require(condition: bool, message: str) -> None:
    if not condition:
        sys.exit(f"The answers disagree: {message}")


cohort = cache(kl.datasets.pancancer)


def complete_views(n: int = 2366) -> dict[str, pd.DataFrame]:
    tables = {name: view.to_df() for name, view in cohort().mod.items() if name != "mrna"}
    tumours = tables["protein"].index.intersection(tables["mirna"].index)
    drawn = np.random.default_rng(0).permutation(len(tumours))[:n]
    return {name: table.loc[tumours[np.sort(drawn)]] for name, table in tables.items()}


def consensus_kernels(n: int) -> list[Array]:
    model = kl.ConsensusClustering(9, random_state=0, progress=False)
    return [kl.spectrum_shift(model.fit(view).consensus_) for view in complete_views(n).values()]


def mkl(n: int, solvers: list[str]) -> Iterator[Row]:
    kernels = consensus_kernels(n)
    ours = timed(tasks.mkl, kernels, 9, "native", repeats=3)
    solver = solvers[0]
    one_round = {}
    if len(solvers) > 1:
        one_round = {name: timed(tasks.mkl, kernels, 9, name, 1).seconds for name in solvers}
        solver = min(solvers, key=lambda name: one_round[name])
    theirs = timed(tasks.mkl, kernels, 9, solver)
    error = abs(ours.answer.objective[-1] / theirs.answer.objective[-1] - 1)
    require(error < 1e-6, f"the objectives differ by {error:.1e}")
    notes = [
        f"objective within {error:.0e} after {len(ours.answer.objective)} rounds",
        f"ARI {ari(ours.answer.labels, theirs.answer.labels):.3f}",
        *(f"one round of {name} took {seconds:.0f} s" for name, seconds in one_round.items()),
    ]
    work = f"Localised MKL, {n:,} tumours, 4 kernels, K = 9"
    yield row(work, f"cvxpy with {solver}", ours, theirs, "; ".join(notes))


def consensus(name: str, clusterer: BaseEstimator, r_algorithm: str, r_distance: str) -> Iterator[Row]:
    table = complete_views(1000)["protein"]
    ks = range(2, 11)
    model = kl.ConsensusClustering(ks, clusterer=clusterer, progress=False, random_state=0)
    ours = timed(tasks.estimator, model, table, repeats=5)
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(f"{folder}/x.csv")
        seconds, gb = watched("Rscript", HERE / "ccrun.R", f"{folder}/x.csv", r_algorithm, r_distance, f"{folder}/out")
        their_matrices = np.fromfile(f"{folder}/out").reshape(len(ks), len(table), len(table))
    errors = []
    for k, their_matrix in zip(ks, their_matrices):
        our_matrix = model.set_params(n_clusters=k).fit(table).consensus_
        errors.append(np.abs(our_matrix - their_matrix).mean())
    # The two draw different resamples, so their matrices differ by sampling error.
    require(max(errors) < 0.1, f"{name} consensus differs by {max(errors):.3f}")
    agreement = f"entries differ by {np.mean(errors):.3f} on average, {max(errors):.3f} at the worst K"
    yield row(f"Consensus, {name}, K = 2 to 10", "R's ccRun", ours, Cost(float(seconds), gb), agreement)


def snf(models: Mapping[str, BaseEstimator]) -> Iterator[Row]:
    """`Subtypes` gets the views as they came, and no K."""
    views = {name: kl.pp.scale(table) for name, table in complete_views().items()}
    tissue = cohort().obs["tissue"][views["mirna"].index]
    theirs = timed(tasks.snfpy, views, 9)
    their_ari = ari(tissue, theirs.answer.labels)
    for name, model in models.items():
        is_subtypes = isinstance(model, kl.Subtypes)
        ours = timed(tasks.estimator, model, complete_views() if is_subtypes else views, repeats=3)
        own_k = " with its own K" * is_subtypes
        agreement = f"ARI with tissue {ari(tissue, ours.answer.labels):.2f}{own_k}, and {their_ari:.2f} for SNF"
        yield row(f"{name}, 2,366 tumours", "snfpy", ours, theirs, agreement)


def sweep(recipe: str) -> Iterator[Row]:
    views = dict(cohort().mod)
    one = timed(tasks.estimator, kl.KLIC(11, recipe=recipe), views, repeats=2)
    many = timed(tasks.estimator, kl.KLIC(range(2, 21), recipe=recipe), views, repeats=2)
    yield row(f"KLIC, {recipe}, whole pan-cancer, K = 2 to 20", "our fit at K = 11", many, one, slower=True)


def partitions() -> Iterator[Row]:
    labels = dict(cohort().obs.filter(like="published_"))
    klic = timed(tasks.estimator, kl.KLIC(13), labels, repeats=2)
    coca = timed(tasks.estimator, kl.COCA(13), labels, repeats=2)
    agreement = f"ARI {ari(klic.answer.labels, coca.answer.labels):.2f} between the two methods"
    yield row("KLIC on the five pan-cancer label sets, K = 13", "our COCA", klic, coca, agreement, slower=True)


def scale(name: str, model: BaseEstimator) -> Iterator[Row]:
    def accuracy(run: Timed) -> float:
        return ari(run.answer.truth, run.answer.labels)

    smaller = timed(tasks.simulated, model, 10**4, repeats=2)
    for n in 10**5, 10**6:
        larger = timed(tasks.simulated, model, n)
        agreement = f"ARI with the truth {accuracy(larger):.3f}, against {accuracy(smaller):.3f}"
        yield row(f"{name}, {n:,} samples", f"our fit at {n // 10:,}", larger, smaller, agreement, slower=True)
        smaller = larger


def million() -> Iterator[Row]:
    ours = timed(tasks.simulated, kl.Subtypes(), 10**6)
    theirs = timed(tasks.simulated, kl.KLIC(6), 10**6)
    found, published = (ari(run.answer.truth, run.answer.labels) for run in (ours, theirs))
    agreement = f"ARI with the truth {found:.3f} with its own K, against {published:.3f} at the true K"
    yield row("Subtypes, 1,000,000 samples", "published KLIC", ours, theirs, agreement, slower=True)


def raw_cells(n: int) -> Iterator[Row]:
    ours, theirs = (timed(tasks.raw_cells, method, n) for method in ("Subtypes", "scanpy"))
    found, leiden = (ari(run.answer.truth, run.answer.labels) for run in (ours, theirs))
    agreement = f"ARI with the truth {found:.2f}, and {leiden:.2f} for Leiden"
    yield row(f"Subtypes, raw counts of {n:,} cells", "scanpy", ours, theirs, agreement)


def batched() -> Iterator[Row]:
    smaller, larger = (timed(tasks.batched_cells, n) for n in (20_000, 200_000))
    first, second = (ari(run.answer.truth, run.answer.labels) for run in (larger, smaller))
    agreement = f"ARI with the truth {first:.2f}, against {second:.2f}"
    yield row("Subtypes, 200,000 cells in 8 batches", "our fit at 20,000", larger, smaller, agreement, slower=True)


def streaming() -> Iterator[Row]:
    measured = json.loads(watched(sys.executable, HERE / "streaming.py")[0])
    require(measured["same"], "Dask gave other labels than a single process")
    ours = Cost(measured["seconds"], measured["gb"])
    theirs = Cost(measured["memory_seconds"], measured["memory_gb"])
    agreement = f"the same labels for those; ARI with the truth {measured['ari']:.3f}"
    work = "Labelling 10,000,000 samples from zarr, on two Dask workers"
    yield row(work, "500,000 of them in memory", ours, theirs, agreement, slower=True)


def compiling() -> Iterator[Row]:
    views = dict(kl.datasets.acc().mod)
    with tempfile.TemporaryDirectory() as empty:
        env = os.environ | {"NUMBA_CACHE_DIR": empty}
        first = timed(tasks.estimator, kl.KLIC(3), views, env=env)
        later = timed(tasks.estimator, kl.KLIC(3), views, env=env)
    yield row("The first KLIC fit after installing, 92 tumours", "a later process", first, later, slower=True)


CASES: dict[str, Callable[[], Iterator[Row]]] = {
    "mkl/1000": partial(mkl, 1000, ["CLARABEL"]),
    "mkl/2366": partial(mkl, 2366, ["CLARABEL", "OSQP"]),
    "consensus/hierarchical": partial(consensus, "hierarchical", Hierarchical(metric="pearson"), "hc", "pearson"),
    "consensus/kmeans": partial(consensus, "k-means", KMeans(n_init=1), "km", "euclidean"),
    "consensus/pam": partial(consensus, "PAM", PAM(metric="pearson"), "pam", "pearson"),
    "snf/klic": partial(snf, {"KLIC, published": kl.KLIC(9), "KLIC, multiscale": kl.KLIC(9, recipe="multiscale")}),
    "snf/subtypes": partial(snf, {"Subtypes": kl.Subtypes()}),
    "sweep/published": partial(sweep, "published"),
    "sweep/multiscale": partial(sweep, "multiscale"),
    "partitions": partitions,
    "scale/published": partial(scale, "KLIC, published", kl.KLIC(6)),
    "scale/coca": partial(scale, "COCA", kl.COCA(6)),
    "scale/consensus": partial(scale, "Consensus, one view", kl.ConsensusClustering(6)),
    "scale/multiscale": partial(scale, "KLIC, multiscale", kl.KLIC(6, recipe="multiscale")),
    "counts/20000": partial(raw_cells, 20_000),
    "counts/200000": partial(raw_cells, 200_000),
    "batched": batched,
    "million": million,
    "streaming": streaming,
    "compiling": compiling,
}


def machine() -> str:
    processors = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or [platform.machine()]
    memory = psutil.virtual_memory().total / 2**30
    libraries = [f"{name} {version(name)}" for name in ("numpy", "numba", "cvxpy", "clarabel", "osqp", "snfpy")]
    hardware = f"{os.cpu_count()} cores of {processors[0]}, {memory:.0f} GiB"
    return f"{hardware}; Python {platform.python_version()}, {', '.join(libraries)}"


def cases_named(name: str) -> list[str]:
    found = [case for case in CASES if case == name or case.startswith(f"{name}/")]
    if not found:
        sys.exit(f"There is no group or case {name!r}. The cases are {', '.join(CASES)}.")
    return found


def save(case: str, rows: list[Row]) -> None:
    saved = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    saved[case] = {"machine": machine(), "rows": rows}
    in_order = {name: saved[name] for name in CASES if name in saved} | saved  # then those of other scripts
    RESULTS.write_text(json.dumps(in_order, indent=1) + "\n")


def main(names: list[str]) -> None:
    chosen = [case for name in names for case in cases_named(name)]
    for case in chosen or CASES:
        rows = list(CASES[case]())
        print(pd.DataFrame(rows).drop(columns="slower").to_string(index=False), flush=True)
        save(case, rows)


if __name__ == "__main__":
    main(sys.argv[1:])
