"""The time and size of a report on simulated cells: `python benchmarks/large_report.py [CELLS] [PAGE]`."""

import sys
import time

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

import klic_nb as kl

N_TYPES = 15
N_GENES = 2000
READS = 150  # of a typical cell


def simulate_cells(n: int) -> tuple[dict[str, AnnData | pd.DataFrame], pd.DataFrame]:
    """Sparse counts, a panel of antibodies, and annotations. The rarest type is about one cell in 3,000."""
    rng = np.random.default_rng(0)
    shares = 0.6 ** np.arange(N_TYPES)
    sizes = rng.multinomial(n, shares / shares.sum())
    usual = rng.lognormal(0, 1, N_GENES)
    blocks = []
    for size in sizes:
        rates = usual * np.where(rng.random(N_GENES) < 0.04, 12, 1)
        depths = rng.poisson(READS * rng.lognormal(0, 0.3, size))
        genes = rng.choice(N_GENES, depths.sum(), p=rates / rates.sum()).astype(np.int32)
        starts = np.append(0, depths.cumsum()).astype(np.int32)
        block = sparse.csr_matrix((np.ones(len(genes), np.float32), genes, starts), (size, N_GENES))
        block.sum_duplicates()
        blocks.append(block)
    types = np.repeat(np.arange(N_TYPES), sizes)
    cells = pd.Index([f"cell{i:07}" for i in range(n)])
    rna = AnnData(sparse.vstack(blocks), obs=pd.DataFrame(index=cells))
    rna.var_names = [f"gene{j}" for j in range(N_GENES)]
    levels = 1.5 * rng.normal(size=(N_TYPES, 20))[types] + rng.normal(size=(n, 20))
    annotations = {
        "type": pd.Categorical(types),
        "donor": pd.Categorical(rng.integers(12, size=n)),
        "reads": np.asarray(rna.X.sum(axis=1)).ravel(),
    }
    protein = pd.DataFrame(levels.astype(np.float32), cells).add_prefix("CD")
    return {"rna": rna, "protein": protein}, pd.DataFrame(annotations, cells)


def main(n: str = "1000000", path: str = "large_report.html") -> None:
    views, annotations = simulate_cells(int(n))
    found = kl.Subtypes(progress=False, random_state=0).fit(views)
    sets = {f"set {i}": views["rna"].var_names[i : i + 40] for i in range(0, N_GENES, 4)}
    start = time.perf_counter()
    processor_start = time.process_time()
    page = kl.write_report(found, path, views=views, annotations=annotations, gene_sets=sets, overwrite=True)
    print(
        f"{int(n):,} cells in {found.n_clusters_} clusters: {page.stat().st_size / 1e6:.1f} MB, written in "
        f"{time.perf_counter() - start:.0f} s ({time.process_time() - processor_start:.0f} s of processor time)."
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
