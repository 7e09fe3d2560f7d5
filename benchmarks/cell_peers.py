"""Leiden on scanpy's graph of the joined views, and on muon's weighted nearest neighbours (WNN)."""

from collections.abc import Mapping

import muon
import numpy as np
import pandas as pd
import scanpy
from anndata import AnnData
from mudata import MuData
from scipy import sparse

from klic_nb.support.types import Array

RESOLUTIONS = [0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1.0, 1.5, 2.0, 3.0]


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


def leiden(graph: sparse.csr_matrix, seed: int) -> dict[float, Array]:
    """The clusters at each resolution."""
    cells = AnnData(shape=(graph.shape[0], 0))
    found = {}
    for resolution in RESOLUTIONS:
        scanpy.tl.leiden(cells, resolution, adjacency=graph, flavor="igraph", n_iterations=2, random_state=seed)
        found[resolution] = cells.obs["leiden"].astype(int).to_numpy()
    return found
