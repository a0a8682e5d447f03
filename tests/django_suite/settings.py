"""What Django's ``runtests.py`` needs to be told. It sets the rest itself."""

DATABASES = {
    alias: {
        "ENGINE": "django.db.backends.sqlite3",
        "OPTIONS": {"transaction_mode": "IMMEDIATE"},
        # The test apps' migrations lack the column, and any is slow beside so many models.
        "TEST": {"MIGRATE": False},
    }
    for alias in ("default", "other")
}
DEFAULT_AUTO_FIELD = "django.db.models.AutoField"
PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
SECRET_KEY = "for the tests alone"
TEST_RUNNER = "tests.django_suite.recording.Runner"
USE_TZ = False
