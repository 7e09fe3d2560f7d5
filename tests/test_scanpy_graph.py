"""scanpy can use the graph that `tl.subtypes` stores."""

import numpy as np
import scanpy
from anndata import AnnData
from mudata import MuData
from test_subtypes_cells import cell_types

import klic_nb as kl


def test_paga_finds_few_links_between_separate_types():
    views, _ = cell_types(400, np.random.default_rng(0))
    data = MuData({name: AnnData(view) for name, view in zip("ab", views)})
    kl.tl.subtypes(data, prepare="components", random_state=0)
    scanpy.tl.paga(data, "subtypes", neighbors_key="subtypes_neighbors")
    assert data.uns["paga"]["connectivities"].shape == (6, 6)
    assert data.uns["paga"]["connectivities"].max() < 0.2
