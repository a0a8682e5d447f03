from django.db import migrations

import locking.fields


class Migration(migrations.Migration):
    dependencies = [
        ("registry", "0001_initial"),
    ]

    operations = [
        migrations.AlterField(
            model_name=model_name,
            name="version",
            field=locking.fields.VersionField(default=0, help_text="record revision number"),
        )
        for model_name in ("association", "category", "registryobject", "servicebinding", "slot")
    ]
