"""The project as a whole."""

from django.core.management import call_command

pytest_plugins = ["tests.adoption.editors"]


def test_no_check_of_ours_or_theirs_objects():
    call_command("check", fail_level="WARNING")
