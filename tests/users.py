from django.contrib.auth.models import Permission, User

PASSWORD = "test"


def make_user(name, *, without=("break_lease", "lock_model"), only=None):
    """Return a staff user with every permission but those named, or with only those named."""
    user = User.objects.create_user(name.lower(), password=PASSWORD, first_name=name, is_staff=True)
    permissions = Permission.objects.exclude(codename__in=without)
    user.user_permissions.set(
        permissions if only is None else Permission.objects.filter(codename__in=only)
    )
    return user
