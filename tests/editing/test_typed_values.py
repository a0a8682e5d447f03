"""What is handed back as text, where no form is left to show it in."""

import pytest
from django.views.decorators.debug import sensitive_post_parameters

from locking.editing.browsers import typed_values

SECRETS = ["new_password1", "Password", "user-passwd", "pass", "pwd2", "card_pin", "clientSecret"]
TOKENS = ["csrfmiddlewaretoken", "_lease_page", "lock_token", "api-key", "form-0-version"]
TEXTS = ["title", "passage", "shipping", "secretary", "author", "keywords"]


def test_it_leaves_out_passwords_and_tokens(rf):
    request = rf.post("/", dict.fromkeys([*SECRETS, *TOKENS, *TEXTS], "x"))
    assert [name for name, _ in typed_values(request)] == TEXTS


@pytest.mark.parametrize(("declared", "left"), [(["answer"], [("title", "x")]), ([], [])])
def test_it_leaves_out_what_the_view_calls_sensitive(rf, declared, left):
    view = sensitive_post_parameters(*declared)(typed_values)
    assert view(rf.post("/", {"title": "x", "answer": "y"})) == left
