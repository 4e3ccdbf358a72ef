"""Decision trees from any library as plain arrays.

A stored oracle then holds no pickle and does not depend on the version of the library that grew it, and a handful of
rows costs microseconds, not a library's overhead a call.
"""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints, compiled

_BLOCK = 16


class Trees(NamedTuple):
    """A row goes from a node to `child`, or to `child + 1` if its feature is above the threshold. Leaves stay put."""

    root: Ints  # (T,)
    depth: Ints  # (T,)
    output: Ints  # (T,) which sum each tree adds to
    feature: Ints
    threshold: Floats
    child: Ints
    value: Floats
    base: Floats  # (outputs,) what each sum starts from

    def sums(self, features: Floats) -> Floats:
        """(rows, outputs)"""
        return _sums(self, np.ascontiguousarray(features, np.float32))

    def leaves(self, features: Floats) -> Ints:
        """(rows, T) the node where each row ends in each tree."""
        return _leaves(self, np.ascontiguousarray(features, np.float32))


class Grown(NamedTuple):
    """One tree as a library numbers it. Rows at or below the threshold go left; a leaf's children are negative."""

    left: Ints
    right: Ints
    feature: Ints
    threshold: Floats
    value: Floats


def from_xgboost(booster: Any, base: Floats) -> Trees:
    """`base` is the margin that training started from."""
    model = json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]["model"]
    grown = []
    for tree in model["trees"]:
        splits = np.array(tree["split_conditions"], np.float32)  # in a leaf, its value
        left, right, feature = (np.array(tree[name]) for name in ("left_children", "right_children", "split_indices"))
        grown.append(Grown(left, right, feature, np.nextafter(splits, np.float32(-np.inf)), splits))
    return join(grown, np.array(model["tree_info"]), base)[0]


def from_sklearn(estimators: Sequence[Any]) -> tuple[Trees, list[Ints]]:
    """The mean of the trees, and for each tree the new number of each of its nodes."""
    grown = []
    for tree in (estimator.tree_ for estimator in estimators):
        threshold = tree.threshold.astype(np.float32)
        threshold = np.where(threshold > tree.threshold, np.nextafter(threshold, np.float32(-np.inf)), threshold)
        grown.append(
            Grown(
                tree.children_left, tree.children_right, tree.feature, threshold, tree.value[:, 0, 0] / len(estimators)
            )
        )
    return join(grown, np.zeros(len(grown), np.int64), np.zeros(1))


def join(grown: Sequence[Grown], output: Ints, base: Floats) -> tuple[Trees, list[Ints]]:
    """Numbers the nodes level by level, so that siblings are neighbours."""
    numbers: list[Ints] = []
    parts, roots, depths, start = [], [], [], 0
    for tree in grown:
        levels: list[Ints] = [np.zeros(1, np.int64)]
        while len(inner := levels[-1][tree.left[levels[-1]] >= 0]):
            levels.append(np.column_stack([tree.left[inner], tree.right[inner]]).ravel())
        nodes = np.concatenate(levels)
        number = np.zeros(len(tree.left), np.int64)
        number[nodes] = start + np.arange(len(nodes))
        leaf = tree.left[nodes] < 0
        child = number[np.where(leaf, nodes, tree.left[nodes])]
        parts.append(
            (
                np.where(leaf, 0, tree.feature[nodes]),
                np.where(leaf, np.inf, tree.threshold[nodes]),
                child,
                tree.value[nodes],
            )
        )
        numbers.append(number)
        roots.append(start)
        depths.append(len(levels) - 1)
        start += len(nodes)
    feature, threshold, child, value = (np.concatenate(part) for part in zip(*parts, strict=True))
    trees = Trees(
        np.array(roots, np.uint32),
        np.array(depths, np.int64),
        output.astype(np.int64),
        feature.astype(np.uint16),
        threshold.astype(np.float32),
        child.astype(np.uint32),
        value.astype(np.float32),
        base.astype(np.float64),
    )
    return trees, numbers


@compiled
def add_sums(trees: Trees, features: Floats, nodes: Ints, sums: Floats) -> None:
    """Writes `sums` (rows, outputs) for a few rows. They descend side by side, which hides the wait for memory."""
    feature, threshold, child, value, rows = trees.feature, trees.threshold, trees.child, trees.value, len(features)
    for row in range(rows):
        for output in range(len(trees.base)):
            sums[row, output] = trees.base[output]
    for tree in range(len(trees.root)):
        for row in range(rows):
            nodes[row] = trees.root[tree]
        for _ in range(trees.depth[tree]):
            for row in range(rows):
                node = nodes[row]
                nodes[row] = child[node] + np.uint32(features[row, feature[node]] > threshold[node])
        output = trees.output[tree]
        for row in range(rows):
            sums[row, output] += value[nodes[row]]


@compiled
def _sums(trees: Trees, features: Floats) -> Floats:
    sums, nodes = np.empty((len(features), len(trees.base))), np.empty(_BLOCK, np.uint32)
    for start in range(0, len(features), _BLOCK):
        add_sums(trees, features[start : start + _BLOCK], nodes, sums[start : start + _BLOCK])
    return sums


@compiled
def _leaves(trees: Trees, features: Floats) -> Ints:
    leaves = np.empty((len(trees.root), len(features)), np.uint32)
    for tree in range(len(trees.root)):
        nodes = leaves[tree]
        nodes[:] = trees.root[tree]
        for _ in range(trees.depth[tree]):
            for row in range(len(features)):
                node = nodes[row]
                nodes[row] = trees.child[node] + np.uint32(features[row, trees.feature[node]] > trees.threshold[node])
    return leaves.T
