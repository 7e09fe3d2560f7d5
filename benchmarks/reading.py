"""Time the table reader beside pyarrow and polars, on the same file and in the same run.

    python benchmarks/reading.py [FEATURES [SAMPLES]]

The table is 500 x 200,000 unless given, and is written both ways round. Every reader ends with one matrix of floats.
A tenth of the table is also read, to show how the time grows. At the full size, the rows replace their old ones in
nbs/studies/speed.json, which the site's speed page shows; at any other they are only printed.
"""

import argparse
import json
import sys
import tempfile
import time
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from speed import Cost, Row

FULL_SIZE = (200_000, 500)
Matrix = np.typing.NDArray[np.float64]


def with_klic(path: str) -> Matrix:
    import klic_nb as kl

    return kl.read_table(path, verbose=False).to_numpy()


def with_pyarrow(path: str) -> Matrix:
    from pyarrow import csv

    with open(path, "rb") as file:
        block_size = max(2**20, 64 * len(file.readline()))  # its default cannot hold one line of a wide table
    table = csv.read_csv(path, csv.ReadOptions(block_size=block_size), csv.ParseOptions(delimiter="\t"))
    return np.array([column.to_numpy() for column in table.columns[1:]], float)


def with_polars(path: str) -> Matrix:
    import polars

    return polars.read_csv(path, separator="\t")[:, 1:].to_numpy()


READERS = {"klic": with_klic, "pyarrow": with_pyarrow, "polars": with_polars}


def write_table(path: Path, n_features: int, n_samples: int, samples_in: str) -> float:
    """Write values with four decimals, and give their sum."""
    rng = np.random.default_rng(0)
    features = [f"cg{i:08}" for i in range(n_features)]
    samples = [f"S{i:04}" for i in range(n_samples)]
    rows, header = (samples, ["patient", *features]) if samples_in == "rows" else (features, ["probe", *samples])
    cells = np.array([f"\t{i / 10_000:.4f}" for i in range(10_000)], "S7")
    total = 0
    with path.open("wb") as file:
        file.write("\t".join(header).encode() + b"\n")
        for name in rows:
            drawn = rng.integers(10_000, size=len(header) - 1)
            total += int(drawn.sum())
            file.write(name.encode() + cells[drawn].tobytes() + b"\n")
    return total / 10_000


def read_once(reader: str, small: str, path: str) -> None:
    """In a process of its own. The small file is read first, so that importing and compiling are not timed."""
    READERS[reader](small)
    start = time.perf_counter()
    values = READERS[reader](path)
    seconds = time.perf_counter() - start
    print(json.dumps([seconds, float(values.sum())]))


def cost_of(reader: str, small: Path, path: Path, total: float) -> "Cost":
    from speed import Cost, require, watched

    costs = []
    for _ in range(2):
        output, gb = watched(sys.executable, __file__, "--child", reader, small, path)
        seconds, found = json.loads(output)
        require(abs(found / total - 1) < 1e-9, f"{reader} sums to {found}, and the file to {total}")
        costs.append(Cost(seconds, gb))
    return min(costs, key=lambda cost: cost.seconds)


def compare(n_features: int, n_samples: int, samples_in: str) -> Iterator["Row"]:
    from speed import row

    work = f"Reading {n_samples:,} x {n_features:,}, samples in {samples_in}"
    with tempfile.TemporaryDirectory() as folder:
        small, tenth, path = (Path(folder, f"{name}.tsv") for name in ("small", "tenth", "table"))
        write_table(small, 5000, 200, "columns")
        total = write_table(path, n_features, n_samples, samples_in)
        costs = {reader: cost_of(reader, small, path, total) for reader in READERS}
        smaller = cost_of("klic", small, tenth, write_table(tenth, n_features // 10, n_samples, samples_in))
    ours = costs.pop("klic")
    for reader, theirs in costs.items():
        agreement = f"the same sum; {ours.gb / theirs.gb:.2f} times the memory"
        yield row(work, f"{reader} {version(reader)}", ours, theirs, agreement, slower=True)
    yield row(work, "our reading of a tenth", ours, smaller, slower=True)


def main() -> None:
    import pandas as pd
    from speed import save

    parser = argparse.ArgumentParser(description="Time the table reader beside pyarrow and polars.")
    parser.add_argument("features", nargs="?", type=int, default=FULL_SIZE[0])
    parser.add_argument("samples", nargs="?", type=int, default=FULL_SIZE[1])
    size = parser.parse_args()
    for samples_in in "columns", "rows":
        rows = list(compare(size.features, size.samples, samples_in))
        print(pd.DataFrame(rows).drop(columns="slower").to_string(index=False), flush=True)
        if (size.features, size.samples) == FULL_SIZE:
            save(f"reading/{samples_in}", rows)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        read_once(*sys.argv[2:])
    else:
        main()
