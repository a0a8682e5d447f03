from tests.django_suite.rewriting import LOCKABLE, adopt, make_lockable


def test_nothing_but_the_base_class_changes():
    source = """
class Café(Mixin, %b):  # Not models.Model
    objects = models.Manager()

    class Inner(
        %b
    ): ...

class Child(Café): ...
class Rows(models.QuerySet): ...
""".encode()
    assert make_lockable(source % (b"models.Model", b"Model"), "app") == source % (
        LOCKABLE,
        LOCKABLE,
    )


def test_a_model_is_left_plain_only_in_its_own_app():
    source = b"class Item(models.Model): ..."
    assert make_lockable(source, "delete_regress") == source
    assert LOCKABLE in make_lockable(source, "queries")


def test_adopting_installs_the_app_and_reaches_packages_of_models(tmp_path):
    (tmp_path / "runtests.py").write_text('ALWAYS_INSTALLED_APPS = ["auth"]')
    for name in ("one/models.py", "one/tests.py", "two/models/book.py", "other/models.py"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("class Book(models.Model): ...")
    assert adopt(tmp_path, ["one", "two"]) == 2
    assert '["locking","auth"]' in (tmp_path / "runtests.py").read_text()
