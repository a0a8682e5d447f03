"""What is handed back as text, where no form is left to show it in."""

import pytest
from django.core.signing import Signer
from django.views.decorators.debug import sensitive_post_parameters

from locking.editing.browsers import typed_values

SECRETS = ["new_password1", "Password", "user-passwd", "pass", "pwd2", "card_pin", "clientSecret"]
SECRETS += ["confirmPass", "newPwd", "userPin"]
TOKENS = ["csrfmiddlewaretoken", "_lease_page", "lock_token", "api-key"]
TEXTS = ["title", "passage", "shipping", "secretary", "author", "keywords"]


def test_it_leaves_out_passwords_and_tokens(rf):
    request = rf.post("/", dict.fromkeys([*SECRETS, *TOKENS, *TEXTS], "x"))
    assert [name for name, _ in typed_values(request)] == TEXTS


@pytest.mark.parametrize(("declared", "left"), [(["answer"], [("title", "x")]), ([], [])])
def test_it_leaves_out_what_the_view_calls_sensitive(rf, declared, left):
    view = sensitive_post_parameters(*declared)(typed_values)
    assert view(rf.post("/", {"title": "x", "answer": "y"})) == left


@pytest.mark.parametrize("name", ["version", "form-0-version", "lock_version"])
def test_it_tells_our_version_from_a_field_of_that_name(rf, name):
    for ours in (Signer().sign("0"), Signer().sign(851234567890123), "851234567890123"):
        assert typed_values(rf.post("/", {name: ours})) == []
    for typed in ("3", "2.1", "1:2.30-1"):
        assert typed_values(rf.post("/", {name: typed})) == [(name, typed)]
