"""Pricing and choice, worked out from a problem's block by listing every offer."""

from functools import cache
from itertools import product

import numpy as np
from scipy.optimize import linprog


def offers_of(block):
    """Each type's rewards [p], uses [p, d], and each offer's chances of a sale [offers, p]."""
    if block["kind"] == "pricing":
        rows = zip(block["prices"], block["uses"], block["chances"], strict=True)
        return [
            (np.array(prices), np.array([uses] * len(prices)), np.diag(chances))
            for prices, uses, chances in rows
        ]
    sets = np.array(list(product([0, 1], repeat=len(block["rewards"]))))
    by_segment = []
    for weights, no_purchase in zip(block["weights"], block["no_purchase"], strict=True):
        totals = no_purchase + sets @ weights
        by_segment.append(sets * weights / np.where(totals > 0, totals, 1)[:, None])
    rewards = np.array(block["rewards"])
    uses = np.array(block["uses"])
    shares = block.get("shares") or np.eye(len(by_segment))
    return [(rewards, uses, np.tensordot(row, by_segment, 1)) for row in shares]


def enumerated_lp(block, stock, demand):
    """The LP's value, with a column for every offer."""
    types = offers_of(block)
    rewards = np.concatenate([chances @ rewards for rewards, _, chances in types])
    uses = np.vstack([chances @ uses for _, uses, chances in types]).T
    offer_counts = [len(chances) for _, _, chances in types]
    demand_rows = np.repeat(np.eye(len(types)), offer_counts, axis=1)
    return -linprog(-rewards, np.vstack([uses, demand_rows]), np.append(stock, demand)).fun


def optimal_gains(block, rates):
    """A function of (period, stock, type): each offer's expected gain over offering nothing."""
    types = offers_of(block)

    def gains(period, stock, type):
        rewards, uses, chances = types[type]
        fits = (uses <= stock).all(axis=1)
        after = [value(period + 1, tuple(np.maximum(stock - use, 0))) for use in uses]
        margins = rewards + after - value(period + 1, tuple(stock))
        return np.where((chances[:, ~fits] > 0).any(axis=1), 0, chances @ margins)

    @cache
    def value(period, stock):
        if period == block["horizon"]:
            return 0.0
        best = [max(gains(period, np.array(stock), j).max(), 0) for j in range(len(types))]
        return value(period + 1, stock) + np.dot(rates, best)

    return gains


def random_block(rng, products):
    """Small whole numbers and zeros make ties, and segments that share no product."""
    n, d, s = rng.integers(1, 5, 3)  # the numbers of types, resources and segments

    def numbers(*shape):
        values = rng.integers(1, 4, shape) if rng.random() < 0.5 else rng.lognormal(0, 1.5, shape)
        is_kept = rng.random(shape) < rng.choice([0.4, 0.8, 1])
        return np.where(is_kept, values, 0)

    block = {"horizon": 24, "capacity": (8 * numbers(d)).tolist()}
    if rng.random() < 0.25:
        prices = [(rng.permutation(20)[:size] + 0.0).tolist() for size in rng.integers(1, 6, n)]
        chances = [(rng.integers(0, 5, len(row)) / 4).tolist() for row in prices]
        uses = numbers(n, d).tolist()
        return block | {"kind": "pricing", "prices": prices, "chances": chances, "uses": uses}
    shares = numbers(n, s) + np.eye(s)[rng.integers(s, size=n)]
    return block | {
        "kind": "choice",
        "rewards": (numbers(products) + rng.integers(2)).tolist(),
        "uses": numbers(products, d).tolist(),
        "weights": numbers(s, products).tolist(),
        "no_purchase": numbers(s).tolist(),
        "shares": (shares / shares.sum(axis=1, keepdims=True)).tolist(),
    }
