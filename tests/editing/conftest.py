from tests.admin.conftest import ann, ben, boss, event  # noqa: F401 (the admin is the door)
