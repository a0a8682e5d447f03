"""django-treebeard, with materialised paths and with nested sets."""

import pytest

import locking
from locking.testing import expire, held_by_other
from tests.admin.clients import refused, saved
from tests.adoption.editors import (
    edit,
    names_the_holder,
    save_an_old_form,
    stored,
    try_a_held_row,
    url,
)
from tests.adoption.packages.models import (
    Folder,
    Region,
)

pytest_plugins = ["tests.adoption.editors"]


@pytest.fixture(params=[Folder, Region])
def tree(request):
    return request.param.objects


@pytest.fixture
def nodes(tree):
    root = tree.add_root({"title": "Root"})
    for title in ("Left", "Right"):
        tree.add_child(root, {"title": title})
    return list(tree.all())


def under(node):
    return {"treebeard_ref_node": node.pk, "treebeard_position": "first-child"}


def drag(browser, node, target):
    data = {"node": node.pk, "target": target.pk, "relation": "child"}
    return browser.post(url(node, "changelist") + "move/", data)


def test_alone(ann, tree, nodes):
    root, left, right = nodes
    edit(ann, url(right), **under(left))
    assert tree.get_parent(stored(right)) == left
    ann.open(right, "admin")
    drag(ann, right, root)
    assert tree.get_parent(stored(right)) == root
    stored(left).delete()
    assert [node.title for node in tree.all()] == ["Root", "Right"]


def test_the_tree_grows_round_held_nodes(ann, tree, nodes):
    root, left, right = nodes
    with held_by_other(root, left, right):
        edit(ann, url(tree.model, "add"), title="First", **under(root))
    right.save()
    assert [node.title for node in tree.get_children(stored(root))] == ["First", "Left", "Right"]


def test_a_held_node_is_neither_edited_nor_deleted(ann, tree, nodes):
    _, left, _ = nodes
    before = list(tree.values())
    try_a_held_row(ann, left, title="Mine")
    with held_by_other(left), pytest.raises(locking.LockNotAvailable):
        left.delete()
    assert list(tree.values()) == before


def test_a_held_node_is_not_dragged(ann, tree, nodes):
    root, left, right = nodes
    with held_by_other(right):
        assert names_the_holder(ann, drag(ann, right, left))
    assert tree.get_parent(stored(right)) == root


def test_a_move_in_code_passes_a_lease_unless_it_locks_first(tree, nodes):
    _, left, right = nodes
    with held_by_other(right):
        with pytest.raises(locking.LockNotAvailable), locking.lock(right):
            tree.move(right, left, "last-child")
        tree.move(right, left, "last-child")
    assert tree.get_parent(stored(right)) == left


def test_an_old_copy_is_not_deleted(tree, nodes):
    _, left, _ = nodes
    tree.filter(pk=left.pk).update(title="Newer")
    with pytest.raises(locking.ObjectOutdated):
        left.delete()


def test_an_old_form_does_not_undo_a_move(ann, ben, tree, nodes):
    _, left, right = nodes
    save_an_old_form(ann, ben, right, theirs=under(left), mine={"title": "Mine"})
    assert (tree.get_parent(stored(right)), stored(right).title) == (left, "Mine")


def test_an_old_form_does_not_undo_a_drag(ann, ben, tree, nodes):
    _, left, right = nodes
    tab = ann.open(right, "admin")
    expire(right)
    drag(ben, right, left)
    refused(tab.save(title="Mine"))
    saved(tab.save())
    assert (tree.get_parent(stored(right)), stored(right).title) == (left, "Mine")
