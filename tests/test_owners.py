import pytest
from django.contrib.auth.models import AnonymousUser, User

from locking import Owner
from locking.owners import decode_info, owner_for_request


def at_a_desk(request):
    return "Desk " + "4" * 500, {"path": request.path}


def cut_short(request):
    return "Ada \ud83d", {"browser": ["\udcff"]}


def nested(depth):
    info = {}
    for _ in range(depth - 1):
        info = {"a": info}
    return info


@pytest.mark.parametrize("info", [{"a": "я" * 2044}, {"a": "🙂\0"}, nested(32)])
def test_info_within_the_limits_comes_back_as_it_was(info):
    stored = Owner(info=info).info_json
    assert (decode_info(stored), stored.isascii()) == (info, True)


def test_what_holder_info_says_is_mended_and_not_refused(rf, settings):
    settings.LOCKING_HOLDER_INFO = f"{__name__}.cut_short"
    owner = owner_for_request(rf.get("/"))
    assert (owner.label, owner.info) == ("Ada ?", {"browser": ["\ufffd"]})


def test_an_owner_is_named_after_its_user():
    assert Owner(user=User(pk=1, username="ada")).label == "ada"
    assert (
        Owner(user=User(pk=1, first_name="Ada\0", last_name="L" * 300)).label == "Ada " + "L" * 196
    )
    assert (Owner(user=AnonymousUser()).label, Owner(user=AnonymousUser()).user_id) == ("", None)


def test_owners_are_equal_by_token():
    owner = Owner()
    assert {owner, Owner(token=owner.token, label="x")} == {owner}
    assert owner != Owner()


def test_holder_info_describes_a_request(rf, settings):
    request = rf.get("/here")
    request.user = User(pk=1, username="ada")
    assert owner_for_request(request).label == "ada"
    settings.LOCKING_HOLDER_INFO = f"{__name__}.at_a_desk"
    owner = owner_for_request(request)
    assert (owner.label[:6], owner.info, owner.user_id) == ("Desk 4", {"path": "/here"}, 1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"user": "ada"}, TypeError, "user must be a user instance"),
        ({"label": "x" * 201}, ValueError, "at most 200 characters"),
        ({"label": "a\0b"}, ValueError, "NUL"),
        ({"info": ["desk"]}, TypeError, "info must be a mapping"),
        ({"info": {"desk": object()}}, ValueError, "JSON-serializable"),
        ({"info": {"desk": "x" * 5000}}, ValueError, "at most 4096 bytes"),
        ({"info": {"desk": "я" * 2100}}, ValueError, "at most 4096 bytes as JSON, not 4211"),
        ({"info": {"desk": ["cut \ud83d"]}}, ValueError, "lone surrogates"),
        ({"info": {"\udc00": 1}}, ValueError, "lone surrogates"),
        ({"info": nested(33)}, ValueError, "at most 32 levels"),
        ({"info": nested(5000)}, ValueError, "at most 32 levels"),
        ({"label": "cut \ud83d"}, ValueError, "lone surrogates"),
        ({"token": " "}, ValueError, "must not be empty"),
        ({"token": 7}, TypeError, "must be a string"),
    ],
)
def test_bad_arguments_are_named(options, error, message):
    with pytest.raises(error, match=message):
        Owner(**options)
