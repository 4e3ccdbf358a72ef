"""Decision trees from any library, converted to plain arrays.

A stored oracle therefore holds no pickle and does not depend on the version of the library that trained it. Predicting
a few rows also takes microseconds, without a library's overhead on every call.
"""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints, compiled, inlined

_BLOCK = 16


class Trees(NamedTuple):
    """An ensemble of T trees, with the nodes of all trees in the same arrays.

    A row moves from a node to `child`, or to `child + 1` if its feature is above the threshold. A leaf is its own child
    and has an infinite threshold, so a row that reaches one stays there.
    """

    root: Ints  # (T,)
    depth: Ints  # (T,)
    output: Ints  # (T,) which sum each tree adds to
    feature: Ints
    threshold: Floats
    child: Ints
    value: Floats
    base: Floats  # (outputs,) what each sum starts from

    def sums(self, features: Floats) -> Floats:
        """Returns `base` plus the leaf values of each row, with shape (rows, outputs)."""
        return _sums(self, np.ascontiguousarray(features, np.float32))

    def leaves(self, features: Floats) -> Ints:
        """Returns the leaf that each row reaches in each tree, with shape (rows, T)."""
        return _leaves(self, np.ascontiguousarray(features, np.float32))


NO_TREES = Trees(
    root=np.zeros(0, np.uint32),
    depth=np.zeros(0, np.int64),
    output=np.zeros(0, np.int64),
    feature=np.zeros(0, np.uint16),
    threshold=np.zeros(0, np.float32),
    child=np.zeros(0, np.uint32),
    value=np.zeros(0, np.float32),
    base=np.zeros(1),
)


class SourceTree(NamedTuple):
    """One tree in its library's node order. Rows at or below the threshold go left. A leaf's `left` is negative."""

    left: Ints
    right: Ints
    feature: Ints
    threshold: Floats
    value: Floats


def from_xgboost(booster: Any, base: Floats) -> Trees:
    """Converts an XGBoost booster. `base` (outputs,) holds the margins that training started from."""
    model = json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]["model"]
    source_trees = []
    for tree in model["trees"]:
        splits = np.array(tree["split_conditions"], np.float32)  # For a leaf, this holds its value.
        left, right, feature = (np.array(tree[name]) for name in ("left_children", "right_children", "split_indices"))
        source_trees.append(SourceTree(left, right, feature, np.nextafter(splits, np.float32(-np.inf)), splits))
    return join(source_trees, np.array(model["tree_info"]), base)[0]


def from_sklearn(estimators: Sequence[Any]) -> tuple[Trees, list[Ints]]:
    """Converts scikit-learn trees into an ensemble that predicts their mean. Returns the same pair as `join`."""
    source_trees = []
    for tree in (estimator.tree_ for estimator in estimators):
        threshold = tree.threshold.astype(np.float32)
        threshold = np.where(threshold > tree.threshold, np.nextafter(threshold, np.float32(-np.inf)), threshold)
        source_trees.append(
            SourceTree(
                tree.children_left, tree.children_right, tree.feature, threshold, tree.value[:, 0, 0] / len(estimators)
            )
        )
    return join(source_trees, np.zeros(len(source_trees), np.int64), np.zeros(1))


def join(source_trees: Sequence[SourceTree], output: Ints, base: Floats) -> tuple[Trees, list[Ints]]:
    """Combines trees into one ensemble, numbering the nodes level by level so that siblings are adjacent.

    Also returns, for each tree, an array that maps its original node numbers to the new ones.
    """
    numbers: list[Ints] = []
    parts = []
    roots = []
    depths = []
    start = 0
    for tree in source_trees:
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


@inlined
def write_sums(trees: Trees, features: Floats, nodes: Ints, sums: Floats) -> None:
    """Writes the scores of a few rows into `sums` (rows, outputs), using `nodes` (rows,) as scratch space.

    The rows descend each tree together, which hides memory latency.
    """
    feature, threshold, child, value = trees.feature, trees.threshold, trees.child, trees.value
    rows = len(features)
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
    sums = np.empty((len(features), len(trees.base)))
    nodes = np.empty(_BLOCK, np.uint32)
    for start in range(0, len(features), _BLOCK):
        write_sums(trees, features[start : start + _BLOCK], nodes, sums[start : start + _BLOCK])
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
