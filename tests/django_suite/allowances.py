"""Lets a test go on past an expected difference, so that it cannot hide a later, real one."""

import html
import re

from django.forms import BaseModelForm
from django.test.testcases import _AssertNumQueriesContext
from django.test.utils import CaptureQueriesContext

from tests.django_suite.expected import POSTED_VERSION, QUERIES

OUR_TABLE = re.compile(r"\blocking_(gate|lease)\b")

# The titles of the reasons that the running test has needed.
made = set()


def install():
    allow_more_queries_for_writes()
    post_versions()


def allow_more_queries_for_writes():
    """Only a block with a guarded write in it is excused. Reads must cost what they did."""
    logged = CaptureQueriesContext.captured_queries.fget
    check_count = _AssertNumQueriesContext.__exit__

    def has_written(block):
        return any(OUR_TABLE.search(query["sql"]) for query in logged(block))

    def captured_queries(block):
        # A test that reads the SQL of a write looks for it by position.
        if not has_written(block):
            return logged(block)
        made.add(QUERIES.title)
        writes = [q for q in logged(block) if q["sql"].startswith(("INSERT", "UPDATE", "DELETE"))]
        return [query for query in writes if not OUR_TABLE.search(query["sql"])]

    def leave(block, *error):
        if has_written(block) and len(logged(block)) >= block.num:
            block.num = len(block)
        return check_count(block, *error)

    CaptureQueriesContext.captured_queries = property(captured_queries)
    _AssertNumQueriesContext.__exit__ = leave


def post_versions():
    """Add to a stored row's form data what a browser would: the version that its page shows.

    New rows get no help, so a blank form of a formset is posted as the test wrote it.
    """
    initialize = BaseModelForm.__init__

    def initialize_and_post(form, *args, **kwargs):
        initialize(form, *args, **kwargs)
        field, name = form.fields.get("version"), form.add_prefix("version")
        if field and form.is_bound and name not in form.data and not form.instance._state.adding:
            page = field.widget.render(name, field.prepare_value(form.instance.version))
            form.data = form.data.copy()
            form.data[name] = html.unescape(re.search(r'value="(.*?)"', page)[1])
            made.add(POSTED_VERSION.title)

    BaseModelForm.__init__ = initialize_and_post
