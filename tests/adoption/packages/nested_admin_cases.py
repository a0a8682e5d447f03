"""django-nested-admin."""

import pytest

from locking.testing import expire
from tests.admin.clients import refused, saved
from tests.adoption.editors import (
    edit,
    save_an_old_form,
    try_a_held_row,
    url,
)
from tests.adoption.packages.models import (
    Answer,
    Survey,
)

pytest_plugins = ["tests.adoption.editors"]


QUESTION, ANSWER = "questions-0-title", "questions-0-answers-0-title"


@pytest.fixture
def survey():
    survey = Survey.objects.create()
    survey.questions.create(title="Tea?").answers.create(title="Yes")
    return survey


def rows():
    return list(Answer.objects.order_by("pk").values_list("question__title", "title"))


def test_alone(ann, survey):
    edit(ann, url(survey), title="Drinks", **{QUESTION: "Coffee?", ANSWER: "No"})
    assert rows() == [("Coffee?", "No")]


def test_a_held_row(ann, survey):
    try_a_held_row(ann, survey, **{QUESTION: "Coffee?", ANSWER: "No"})
    assert rows() == [("Tea?", "Yes")]


def test_an_old_form(ann, ben, survey):
    save_an_old_form(ann, ben, survey, theirs={ANSWER: "No"}, mine={QUESTION: "Coffee?"})
    assert rows() == [("Coffee?", "No")]


def test_an_old_form_gains_the_rows_that_were_added(ann, survey):
    tab = ann.open(survey, "admin")
    expire(survey)
    survey.questions.create(title="Milk?").answers.create(title="A little")
    refused(tab.save(**{ANSWER: "No"}))
    saved(tab.save())
    assert rows() == [("Tea?", "No"), ("Milk?", "A little")]
