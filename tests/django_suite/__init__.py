"""Django's own ORM tests, with their models made lockable. Run them with ``make test-django``."""
