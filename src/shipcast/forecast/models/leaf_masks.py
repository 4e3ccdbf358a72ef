"""Trees as bit masks, for rows that differ in only a few features, as the days of one parcel do.

Each leaf is one bit. Each value of a feature rules some leaves out, and the masks of all the features leave one leaf in
each tree. So the work on shared features is done once. This is the idea of QuickScorer (Lucchese and others, 2015).
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe import numbers

from shipcast.arrays import Floats, Ints, inlined
from shipcast.bisection import count_below
from shipcast.forecast.models.trees import Trees

_BITS = 64
trailing_zeros: Any = numbers.trailing_zeros


class LeafMasks(NamedTuple):
    """An ensemble with one output, in W words. Each tree begins a new word."""

    start: Ints  # (F + 1,) into `thresholds`
    thresholds: Floats  # ascending for each feature, and ending in infinity
    masks: Ints  # (thresholds, W) the leaves that are left if that is the first threshold not under the value
    values: Floats  # (W, _BITS + 1) the last is zero, for a word in which no leaf is left
    base: float

    @classmethod
    def of(cls, trees: Trees, features: int) -> "LeafMasks":
        is_inner = trees.child != np.arange(len(trees.child))
        by_feature = [
            np.append(np.unique(trees.threshold[is_inner & (trees.feature == feature)]), np.float32(np.inf))
            for feature in range(features)
        ]
        start, thresholds = np.cumsum([0, *map(len, by_feature)]), np.concatenate(by_feature)
        first_leaf, end_leaf, bits = _number_leaves(trees.root.tolist(), trees.child.tolist())
        is_left, values = np.ones((len(thresholds), bits), bool), np.zeros(bits)
        is_left[:, np.setdiff1d(np.arange(bits), first_leaf[~is_inner])] = False
        values[first_leaf[~is_inner]] = trees.value[~is_inner]
        for node in np.flatnonzero(is_inner).tolist():
            feature, left = trees.feature[node], trees.child[node]
            above = start[feature] + by_feature[feature].searchsorted(trees.threshold[node]) + 1
            is_left[above : start[feature + 1], first_leaf[left] : end_leaf[left]] = False
            is_left[start[feature] : above, end_leaf[left] : end_leaf[node]] = False
        masks = np.packbits(is_left, axis=1, bitorder="little").view("<u8").astype(np.uint64)
        return cls(start, thresholds, masks, np.pad(values.reshape(-1, _BITS), ((0, 0), (0, 1))), float(trees.base[0]))


def _number_leaves(roots: list[int], child: list[int]) -> tuple[Ints, Ints, int]:
    """The range of bits of the leaves under each node, and the number of bits."""
    first, end = [0] * len(child), [0] * len(child)

    def number(node: int, bit: int) -> int:
        first[node] = bit
        end[node] = bit + 1 if child[node] == node else number(child[node] + 1, number(child[node], bit))
        return end[node]

    bits = 0
    for root in roots:
        bits = -(-number(root, bits) // _BITS) * _BITS
    return np.array(first), np.array(end), bits


@inlined
def find_leaves(trees: LeafMasks, first_feature: int, values: Floats, leaves: Ints) -> None:
    """Writes into `leaves` (W,) those that `values` allow, which are of the features from `first_feature` on."""
    for word in range(len(leaves)):
        leaves[word] = ~np.uint64(0)
    for at in range(len(values)):
        first, end = trees.start[first_feature + at], trees.start[first_feature + at + 1]
        if end - first > 1:
            mask = trees.masks[first + count_below(trees.thresholds, first, end, values[at])]
            for word in range(len(leaves)):
                leaves[word] &= mask[word]


@inlined
def sum_of_leaves(trees: LeafMasks, some: Ints, others: Ints) -> float:
    """The ensemble's score, where `some` and `others` are the leaves of two sets of features that make up all."""
    values, words = trees.values, np.uint64(len(some))
    even = odd = 0.0
    for pair in range(words >> np.uint64(1)):
        word = np.uint64(2) * np.uint64(pair)
        even += values[word, trailing_zeros(some[word] & others[word])]
        word += np.uint64(1)
        odd += values[word, trailing_zeros(some[word] & others[word])]
    if len(some) & 1:
        even += values[-1, trailing_zeros(some[-1] & others[-1])]
    return float(trees.base + even + odd)
