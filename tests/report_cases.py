"""Small cohorts for each verdict, and a reader for the pages that describe them."""

import base64
import gzip
import html
import io
import json
import re

import numpy as np
import pandas as pd

GENES = [f"g{j}" for j in range(60)]
GENE_SETS = {"first": GENES[:10], "second": GENES[10:20], "third": GENES[20:30], "idle": GENES[40:50]}


def cohort(verdict, n=120):
    """Two views and the annotations. `place` is the planted cluster or position, and the late ones die sooner."""
    rng = np.random.default_rng(0)
    samples = pd.Index([f"p{i}" for i in range(n)])
    place = np.repeat([0, 1, 2], [n // 2, n // 3, n // 6]) if verdict == "clusters" else rng.uniform(0, 2, n)
    signals = {
        "clusters": 3 * (np.arange(60) // 10 == place[:, None]),
        "continuum": 2 * np.outer(place, np.arange(60) < 10),
        "none": 0,
    }
    views = {
        name: pd.DataFrame(rng.normal(size=(n, 60)) + signals[verdict], samples, GENES) for name in ("rna", "protein")
    }
    annotations = {
        "place": place,
        "age": rng.normal(60, 8, n).round(),
        "stage": np.where(place + rng.normal(0, 0.5, n) > 1.2, "late", "early"),
        "days": rng.exponential(900 * np.exp(-place)).round(),
        "died": (rng.random(n) < 0.7).astype(int),
    }
    return views, pd.DataFrame(annotations, samples)


def unpacked(text):
    return gzip.decompress(base64.b64decode(text)).decode("utf-8-sig")


class Page:
    def __init__(self, path):
        source = path.read_text(encoding="utf-8")
        self.size = path.stat().st_size
        body = source.partition("<body")[2].partition("<script")[0]
        self.text = " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())
        self.sections = re.findall("<h2>(.*?)</h2>", body)
        self.figures = re.findall('data-svg="(.*?).svg"', body)
        self.files = dict(re.findall('data-name="([^"]*).csv"[^>]*data-csv="(.*?)"', body))
        self.listings = {name: html.unescape(text) for name, text in re.findall(r'<pre id="(\w+)".*?>([^<]*)', body)}
        self.data = json.loads(unpacked(re.search('<script id="samples".*?>(.*?)<', source)[1]))

    def table(self, name):
        return pd.read_csv(io.StringIO(unpacked(self.files[name])))
