"""Merging parsed JSON, and sets of choices."""

import copy
import json
import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from locking.forms.threeway import Clash, merge_json, merge_sets

TIMES = int(os.environ.get("MERGE_EXAMPLES", "1"))
quick = settings(max_examples=40 * TIMES, deadline=None, derandomize=True, database=None)
values = st.recursive(
    st.sampled_from([None, True, 1, "a", [1], [True]]),
    lambda inner: st.dictionaries(st.sampled_from("ab"), inner),
    max_leaves=4,
)


def test_objects_merge_by_key_at_any_depth():
    base = {"size": {"w": 1, "h": 1}, "old": 1}
    mine, theirs = {"size": {"w": 2, "h": 1}}, {"size": {"w": 1, "h": 2}, "old": 1, "new": None}
    assert merge_json(base, mine, theirs).resolve([]) == {"size": {"w": 2, "h": 2}, "new": None}


def test_each_clash_is_about_one_key():
    base = {"a": {"tags": [1]}, "b": 1}
    merged = merge_json(base, {"a": {"tags": [1, 2]}}, {"a": {"tags": [0, 1]}, "b": "é"})
    assert merged.clashes == [
        Clash("[1, 2]", "[0, 1]", path=("a", "tags")),
        Clash("", '"é"', path=("b",)),
    ]
    assert merged.resolve(["theirs", "mine"]) == {"a": {"tags": [0, 1]}}
    assert merged.resolve(["mine", "theirs"]) == {"a": {"tags": [1, 2]}, "b": "é"}


def test_true_is_not_one_and_nan_is_unchanged():
    assert merge_json([1], [True], [2]).clashes == [Clash("[true]", "[2]")]
    assert merge_json([float("nan")], [float("nan")], [2]).resolve([]) == [2]


@pytest.mark.parametrize(
    ("mine", "theirs", "order"), [("ab", "bxa", "bxa"), ("bya", "abx", "byax")]
)
def test_keys_keep_the_order_of_whoever_changed_it(mine, theirs, order):
    assert "".join(merge_json(*map(dict.fromkeys, ("ab", mine, theirs))).resolve([])) == order


def nested(value, wrap):
    for _ in range(5_000):
        value = wrap(value)
    return value


def test_depth_is_no_limit():
    leaves = ({"a": 0, "b": 0}, {"a": 1, "b": 0}, {"a": 0, "b": 1})
    result = merge_json(*(nested(leaf, lambda v: {"k": v}) for leaf in leaves)).resolve([])
    assert nested(result, lambda v: v["k"]) == {"a": 1, "b": 1}
    lists = [nested(leaf, lambda v: [v]) for leaf in leaves]
    assert merge_json(*lists).resolve(["theirs"]) is lists[2]


@quick
@given(values, values, values)
def test_a_json_merge_is_symmetric_and_changes_no_argument(base, mine, theirs):
    before = copy.deepcopy((base, mine, theirs))
    merged, mirror = merge_json(base, mine, theirs), merge_json(base, theirs, mine)
    count = len(merged.clashes)
    assert merged.resolve(["mine"] * count) == mirror.resolve(["theirs"] * count)
    assert merge_json(base, base, theirs).resolve([]) == theirs
    assert (base, mine, theirs) == before


def leaves(value, path=()):
    """Every value that is not an object, with its path. As JSON, so that True is not 1."""
    if not isinstance(value, dict):
        return {(path, json.dumps(value))}
    return set().union(*(leaves(inner, (*path, key)) for key, inner in value.items()))


@quick
@given(values, values, values)
def test_a_json_merge_loses_no_change(base, mine, theirs):
    merged = merge_json(base, mine, theirs)
    for side, value in (("mine", mine), ("theirs", theirs)):
        result = leaves(merged.resolve([side] * len(merged.clashes)))
        assert leaves(value) - leaves(base) <= result, "What it wrote is gone."
        assert not (leaves(base) - leaves(value)) & result, "What it deleted is back."
        assert leaves(mine) & leaves(theirs) <= result <= leaves(mine) | leaves(theirs)


@quick
@given(*[st.lists(st.sampled_from("abcd"), unique=True)] * 3)
def test_a_member_of_a_set_follows_whoever_changed_it(base, mine, theirs):
    expected = [x for x in "abcd" if x in (theirs if (x in mine) == (x in base) else mine)]
    assert sorted(merge_sets(base, mine, theirs)) == expected


def test_sets_keep_both_sides_additions_and_removals():
    assert merge_sets(list("abc"), list("ybcz"), list("xzba")) == list("byzx")
