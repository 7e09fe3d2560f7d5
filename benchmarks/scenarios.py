"""Simulated cohorts whose right verdict is known. Each draw has its own size, widths and strength of signal."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

from klic_nb.support.types import Array

Tables = list[Array]


class Shape(NamedTuple):
    n: int
    widths: list[int]
    signal: float  # the spread of a loading, against noise of spread 1


def draw_shape(rng: Generator) -> Shape:
    widths = rng.choice([10, 30, 100, 400], rng.integers(2, 5))
    return Shape(int(rng.choice([60, 90, 150, 300])), widths.tolist(), rng.uniform(0.5, 2))


def measured(factors: Array, width: int, signal: float, rng: Generator) -> Array:
    """A table whose features are noisy mixtures of the `factors`."""
    return signal * factors @ rng.normal(size=(factors.shape[1], width)) + rng.normal(size=(len(factors), width))


def shared(factors: Array, shape: Shape, rng: Generator) -> Tables:
    return [measured(factors, width, shape.signal, rng) for width in shape.widths]


def independent_noise(shape: Shape, rng: Generator) -> Tables:
    return [rng.normal(size=(shape.n, width)) for width in shape.widths]


def correlated_features(shape: Shape, rng: Generator) -> Tables:
    spreads = 1 / np.arange(1, 7)
    return [measured(rng.normal(size=(shape.n, 6)) * spreads, width, shape.signal, rng) for width in shape.widths]


def varying_depth(shape: Shape, rng: Generator) -> Tables:
    depth = rng.lognormal(0, 0.8, (shape.n, 1))
    means = [depth * rng.lognormal(rng.uniform(0, 4), 1.5, max(width, 30)) for width in shape.widths]
    return [rng.poisson(mean * rng.gamma(5, 0.2, mean.shape)) for mean in means]


def varying_burden(shape: Shape, rng: Generator) -> Tables:
    burden = rng.lognormal(0, 1, (shape.n, 1))
    rates = burden * rng.lognormal(-3.5, 1, shape.widths[0])
    return [(rng.random(rates.shape) < 1 - np.exp(-rates)).astype(float), *independent_noise(shape, rng)[2:]]


def heavy_tails(shape: Shape, rng: Generator) -> Tables:
    """In single values, or in whole samples."""
    if rng.random() < 0.5:
        return [rng.standard_t(2.5, (shape.n, width)) for width in shape.widths]
    return [table / np.sqrt(rng.chisquare(3, (shape.n, 1)) / 3) for table in correlated_features(shape, rng)]


def skewed_factors(shape: Shape, rng: Generator) -> Tables:
    return shared(rng.lognormal(0, 0.8, (shape.n, 3)), shape, rng)


def straight_gradient(shape: Shape, rng: Generator) -> Tables:
    return shared(rng.uniform(-1.7, 1.7, (shape.n, 1)), shape, rng)


def curved_gradient(shape: Shape, rng: Generator) -> Tables:
    angles = rng.uniform(0, rng.uniform(1, 1.6) * np.pi, shape.n)
    return shared(1.4 * np.column_stack([np.cos(angles), np.sin(angles)]), shape, rng)


def planted(shape: Shape, rng: Generator) -> Array:
    """Two to five groups of unequal sizes, each of at least a dozen samples."""
    k = rng.integers(2, min(5, shape.n // 20) + 1)
    sizes = 12 + rng.multinomial(shape.n - 12 * k, rng.dirichlet(np.full(k, 4)))
    return np.repeat(np.arange(k), sizes)


def separate_groups(shape: Shape, rng: Generator, truth: Array | None = None) -> Tables:
    """In each view the centres are about seven standard deviations of the noise apart, or more if it is wide."""
    groups = planted(shape, rng) if truth is None else truth
    members = np.eye(groups.max() + 1)[groups]
    return [measured(members, width, max(5 / np.sqrt(width), 0.5), rng) for width in shape.widths]


def groups_beside_noise(shape: Shape, rng: Generator, truth: Array | None = None) -> Tables:
    noise = correlated_features if rng.random() < 0.5 else independent_noise
    return [separate_groups(shape, rng, truth)[0], noise(shape, rng)[1]]


class Scenario(NamedTuple):
    draw: Callable[[Shape, Generator], Tables]
    verdict: str


SCENARIOS = {
    "Independent noise": Scenario(independent_noise, "none"),
    "Correlated features": Scenario(correlated_features, "none"),
    "Counts with varying depth": Scenario(varying_depth, "none"),
    "Mutations with varying burden": Scenario(varying_burden, "none"),
    "Heavy tails": Scenario(heavy_tails, "none"),
    "Skewed factors": Scenario(skewed_factors, "continuum"),
    "A straight gradient": Scenario(straight_gradient, "continuum"),
    "A curved gradient": Scenario(curved_gradient, "continuum"),
    "Separate groups": Scenario(separate_groups, "clusters"),
    "Groups beside a noise view": Scenario(groups_beside_noise, "clusters"),
}


def draw_scenario(name: str, seed: int) -> Tables:
    rng = np.random.default_rng(seed)
    return SCENARIOS[name].draw(draw_shape(rng), rng)


def rare_groups(n: int, rng: Generator) -> tuple[Tables, Array]:
    """Two views of nine well-separated groups, from 40% of the samples down to 0.1%, and each sample's group."""
    shares = np.array([0.4, 0.3, 0.2, 0.06, 0.02, 0.012, 0.005, 0.002, 0.001])
    truth = rng.permutation(np.repeat(np.arange(len(shares)), np.round(shares * n).astype(int)))
    return [measured(np.eye(len(shares))[truth], width, 1.5, rng) for width in (20, 15)], truth


def cell_counts(n: int, genes: int, rng: Generator) -> tuple[sparse.csr_matrix, Array]:
    """Raw counts of twelve types of cell, at about 2,000 reads each, and each cell's type."""
    truth = rng.choice(12, n, p=rng.dirichlet(np.full(12, 2)))
    is_marker = rng.random((12, genes)) < 0.05
    rates = rng.lognormal(0, 2, genes) * rng.lognormal(0, 1, (12, genes)) ** is_marker
    steps = np.cumsum(rates, axis=1) / rates.sum(axis=1, keepdims=True)
    rows = []
    for kind in truth:
        reads = np.searchsorted(steps[kind, :-1], np.sort(rng.random(int(rng.lognormal(7.5, 0.4)))))
        seen, counts = np.unique(reads, return_counts=True)
        rows.append((counts.astype(np.float32), seen.astype(np.int32)))
    data, indices = map(np.concatenate, zip(*rows))
    return sparse.csr_matrix((data, indices, np.cumsum([0, *(len(row[0]) for row in rows)])), (n, genes)), truth


def spoilt(view: Array, rng: Generator) -> tuple[Array, Array]:
    """`view` with noise of each feature's own mean and spread in a tenth of the samples, and which those are."""
    is_spoilt = rng.random(len(view)) < 0.1
    noise = rng.normal(view.mean(axis=0), view.std(axis=0), view.shape)
    return np.where(is_spoilt[:, None], noise, view), is_spoilt
