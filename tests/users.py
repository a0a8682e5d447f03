from django.contrib.auth.models import Permission, User
from django.db import connections
from django.db.models import Value

PASSWORD = "test"


def make_user(name, *, without=("break_lease", "lock_model"), only=None):
    """Return a staff user with every permission but those named, or with only those named."""
    user = User.objects.create_user(name.lower(), password=PASSWORD, first_name=name, is_staff=True)
    if only is not None:
        user.user_permissions.set(Permission.objects.filter(codename__in=only))
        return user
    permissions = Permission.objects.exclude(codename__in=without)
    # There are hundreds, and set() would build an instance for each, in most tests.
    pairs = permissions.order_by().values_list(Value(user.pk), "pk")
    select, params = pairs.query.sql_with_params()
    table = User.user_permissions.through._meta.db_table
    with connections[user._state.db].cursor() as cursor:
        cursor.execute(f"INSERT INTO {table} (user_id, permission_id) {select}", params)
    return user
