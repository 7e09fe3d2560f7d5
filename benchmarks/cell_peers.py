"""Leiden on scanpy's graph of the joined views, and on muon's weighted nearest neighbours (WNN).

Raw counts are prepared as in scanpy's and muon's tutorials.
"""

from collections.abc import Mapping

import harmonypy
import muon
import numpy as np
import pandas as pd
import scanpy
from anndata import AnnData
from mudata import MuData
from scipy import sparse

from klic_nb.support.types import Array

RESOLUTIONS = [0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1.0, 1.5, 2.0, 3.0]
VARIABLE_GENES = 2000  # as in scanpy's tutorial
MAX_Z_SCORE = 10  # as in scanpy's tutorial
COMPONENTS = 30  # the usual number for one sample of cells
MAX_ANTIBODIES = 300  # the largest panels have under 300, and a table of genes has more
LEIDEN_ITERATIONS = 2  # what scanpy advises with igraph's Leiden


def joined_graph(views: Mapping[str, pd.DataFrame], seed: int) -> sparse.csr_matrix:
    """The views side by side, each scaled to a total variance of 1."""
    blocks = [(table - table.mean()).to_numpy() / np.sqrt(table.var().sum()) for table in views.values()]
    cells = AnnData(np.hstack(blocks).astype(np.float32))
    scanpy.pp.neighbors(cells, use_rep="X", random_state=seed)
    return cells.obsp["connectivities"]


def wnn_graph(views: Mapping[str, pd.DataFrame], seed: int) -> sparse.csr_matrix:
    modalities = {name: AnnData(table.add_prefix(f"{name}:").astype(np.float32)) for name, table in views.items()}
    for modality in modalities.values():
        scanpy.pp.neighbors(modality, use_rep="X", random_state=seed)
    cells = MuData(modalities)
    candidates = min(200, cells.n_obs // 2)  # its default is 200, and it crashes with fewer cells than that
    muon.pp.neighbors(cells, n_multineighbors=candidates, random_state=seed)
    return cells.obsp["connectivities"]


def _components(cells: AnnData, seed: int) -> Array:
    if cells.n_vars <= COMPONENTS:
        return cells.X
    return scanpy.pp.pca(cells.X, min(COMPONENTS, cells.n_obs - 1), random_state=seed)


def _gene_components(counts: sparse.csr_matrix, seed: int) -> Array:
    cells = AnnData(counts.astype(np.float32))  # a copy, which scanpy may overwrite
    scanpy.pp.normalize_total(cells)
    scanpy.pp.log1p(cells)
    if cells.n_vars > VARIABLE_GENES:
        scanpy.pp.highly_variable_genes(cells, n_top_genes=VARIABLE_GENES, subset=True)
    scanpy.pp.scale(cells, max_value=MAX_Z_SCORE)
    return _components(cells, seed)


def _antibody_components(counts: Array, seed: int) -> Array:
    cells = AnnData(counts.astype(np.float32))
    muon.prot.pp.clr(cells, axis=1)  # centred log-ratios within each cell
    return _components(cells, seed)


def _view_components(table: pd.DataFrame, seed: int) -> pd.DataFrame:
    values = table.to_numpy()
    if values.min() < 0:
        return table
    if table.shape[1] <= MAX_ANTIBODIES:
        return pd.DataFrame(_antibody_components(values, seed), table.index)
    return pd.DataFrame(_gene_components(sparse.csr_matrix(values), seed), table.index)


def _harmonised(components: pd.DataFrame, batches: pd.DataFrame, seed: int) -> pd.DataFrame:
    known = batches.loc[components.index]
    found = harmonypy.run_harmony(components.to_numpy(float), known, list(known), verbose=False, random_state=seed)
    return pd.DataFrame(found.Z_corr, components.index)


def counts_graph(
    views: Mapping[str, pd.DataFrame], seed: int, batches: pd.DataFrame | None = None
) -> sparse.csr_matrix:
    """The joined graph of each view's components. A narrow table of counts is taken as antibodies, a wide one as
    genes, and a table with negative values as ready components. With `batches`, Harmony corrects each view."""
    components = {name: _view_components(table, seed) for name, table in views.items()}
    if batches is not None:
        components = {name: _harmonised(table, batches, seed) for name, table in components.items()}
    return joined_graph(components, seed)


def scanpy_labels(counts: sparse.csr_matrix, seed: int) -> Array:
    """scanpy's usual steps from raw counts of genes to one run of Leiden, at resolution 1."""
    cells = AnnData(_gene_components(counts, seed))
    scanpy.pp.neighbors(cells, use_rep="X", random_state=seed)
    return leiden_labels(cells.obsp["connectivities"], 1.0, seed)


def leiden_labels(graph: sparse.csr_matrix, resolution: float, seed: int) -> Array:
    cells = AnnData(shape=(graph.shape[0], 0))
    scanpy.tl.leiden(
        cells, resolution, adjacency=graph, flavor="igraph", n_iterations=LEIDEN_ITERATIONS, random_state=seed
    )
    return cells.obs["leiden"].astype(int).to_numpy()


def leiden(graph: sparse.csr_matrix, seed: int) -> dict[float, Array]:
    """The clusters at each resolution."""
    return {resolution: leiden_labels(graph, resolution, seed) for resolution in RESOLUTIONS}
