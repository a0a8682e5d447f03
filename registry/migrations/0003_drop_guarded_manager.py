from django.db import migrations

MODELS = (
    "association",
    "category",
    "organization",
    "registryobject",
    "service",
    "servicebinding",
    "slot",
)


class Migration(migrations.Migration):
    dependencies = [("registry", "0002_version_defaults")]

    operations = [migrations.AlterModelManagers(name=name, managers=[]) for name in MODELS]
