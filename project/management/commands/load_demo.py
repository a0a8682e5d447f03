from typing import Any

from django.contrib.auth.models import Permission, User
from django.core.management.base import BaseCommand
from django.db import transaction
from django.utils.text import slugify

from registry.models import Association, Category, Organization, Service, Status

PASSWORD = "demo"  # noqa: S105 (printed for everyone to use)
LOGINS = {"demo1": "Demo One", "demo2": "Demo Two"}

SERVICES = {
    "Example Weather Office": {
        "Forecasts": "Hourly forecasts for the next ten days, by place name or by coordinates.",
        "Storm warnings": "Pushes a warning as soon as one is issued for a subscribed region.",
    },
    "Example Transit Authority": {
        "Timetables": "Planned departures for every stop, refreshed each night.",
        "Journey planner": "Finds routes, and avoids walking when rain is forecast.",
    },
}


class Command(BaseCommand):
    help = "Creates the demo's logins and sample data, unless they are there already."

    @transaction.atomic
    def handle(self, *args: Any, **options: Any) -> None:
        for username, name in LOGINS.items():
            create_login(username, name)
        if not Organization.objects.exists():
            create_registry()
        self.stdout.write("Demo logins (the front page opens both for you):")
        for username in LOGINS:
            self.stdout.write(f"  username: {username}   password: {PASSWORD}")


def create_login(username: str, name: str) -> None:
    if not User.objects.filter(username=username).exists():
        user = User.objects.create_user(username, password=PASSWORD, first_name=name, is_staff=True)
        user.user_permissions.set(
            Permission.objects.filter(content_type__app_label__in=["registry", "locking"])
        )


def create_registry() -> None:
    category, _ = Category.objects.get_or_create(name="Open data")
    services = {}
    for organization_name, offered in SERVICES.items():
        organization = Organization.objects.create(
            name=organization_name, status=Status.APPROVED, website="https://example.org/"
        )
        for name, description in offered.items():
            service = services[name] = Service.objects.create(
                organization=organization, name=name, description=description
            )
            service.categories.add(category)
            service.bindings.create(access_uri=f"https://api.example.org/{slugify(name)}/v1")
            service.slots.create(name="formats", values=["JSON", "CSV"])
    for name in ("Forecasts", "Timetables"):
        services[name].approve()
    Association.objects.create(
        source=services["Journey planner"], type=Association.Type.USES, target=services["Forecasts"]
    )
