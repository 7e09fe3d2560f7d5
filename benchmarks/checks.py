"""Run the checks on labelled sets: what they find, what they cost, and what they do to the accuracy of Subtypes.

    python benchmarks/checks.py FOLDER... [--seeds N] [--out FILE]

labelled.py describes the layout of a folder. The checks get every sample, and all of `samples.csv` but the label.
Each finding is printed, to be read. The samples that are left out are scored as one more cluster.
"""

import time
import warnings
from collections.abc import Iterator, Sequence
from functools import cache

from labelled import LabelledSet, Row, by_sample, run_command

import klic_nb as kl
from klic_nb.checks import run_checks
from klic_nb.pp.diagnosis import diagnose


@cache
def compile_everything() -> None:
    kl.Subtypes(random_state=0, progress=False).fit(kl.datasets.acc())


def added_seconds(data: LabelledSet) -> float:
    """Those of the checks, less the diagnosis of the views, which a fit needs anyway."""
    views = kl.Views(data.views)
    start = time.perf_counter()
    diagnose(views, "auto")
    middle = time.perf_counter()
    run_checks(views, annotations=[data.samples.drop(columns="label")])
    return (time.perf_counter() - middle) - (middle - start)


def measure(data: LabelledSet, seeds: Sequence[int]) -> Iterator[Row]:
    compile_everything()
    for seed in seeds:
        start = time.perf_counter()
        plain = kl.Subtypes(checks=False, random_state=seed, progress=False).fit(data.views)
        seconds = time.perf_counter() - start
        model = kl.Subtypes(random_state=seed, progress=False)
        model.fit(data.views, annotations=data.samples.drop(columns="label"))
        print(*(f"[{row.check}] {row.message}" for row in model.checks_.itertuples()), sep="\n")
        yield {
            "method": "Subtypes",
            "seed": seed,
            "samples": len(model.labels_),
            "findings": len(model.checks_),
            "left_out": ((model.labels_ < 0) & (plain.labels_ >= 0)).sum(),
            "added_time": added_seconds(data) / seconds,
            "checked": data.score(by_sample(model, data))[0],
            "unchecked": data.score(by_sample(plain, data))[0],
        }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_command(__doc__, measure, seeds=1)
