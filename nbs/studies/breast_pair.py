"""Two breast cohorts from the R package genefu (Gendoo et al. 2016; Artistic License 2.0), as plain tables.

expO has 353 tumours on Affymetrix arrays. NKI has 150 on two-colour Agilent arrays, with time to distant metastasis.
"""

import warnings

import pandas as pd
import pooch

from klic_nb.io.bytes.download import cache_folder

HOME = "https://raw.githubusercontent.com/bhklab/genefu/9c9b66d1ef22cbfda1df75b626d2dbc68fb9b25c/data"
HASHES = {
    "expos": "5da68919b465bba817ad7896b1bf0ac75f6e89073ce4c89bcc94451f3238b369",
    "nkis": "795f7ca8248e60cdebf188427dd13f6c199ff1b260254fd3600b19dde2b5a41a",
}
HALVES = {"expos": "first", "nkis": "second"}


def _downloaded(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    import rdata

    with warnings.catch_warnings(action="ignore"):
        stored = rdata.read_rda(pooch.retrieve(f"{HOME}/{name}.rda", HASHES[name], path=cache_folder() / "pairs"))
    values = stored[f"data.{name}"].to_pandas()
    symbols = stored[f"annot.{name}"].filter(regex="(?i)gene.symbol").iloc[:, -1].astype(object)
    values.columns = symbols.where(symbols.notna(), values.columns).astype(str)
    clinical = stored[f"demo.{name}"].set_axis(values.index).rename(columns={"t.dmfs": "time", "e.dmfs": "event"})
    clinical["label"] = clinical["er"].map({0: "ER-", 1: "ER+"})
    return values, clinical.reindex(columns=["label", "time", "event"])


def breast_cohort(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Samples x gene symbols, and the samples' ER status and survival. Tables in the cache spare the download."""
    folder = cache_folder() / "pairs/breast_expo_nki" / HALVES[name]
    if not folder.is_dir():
        return _downloaded(name)
    clinical = pd.read_csv(folder / "samples.csv", index_col=0)
    return pd.read_csv(folder / "mrna.csv.gz", index_col=0), clinical[["label", "time", "event"]]
