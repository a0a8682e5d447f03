from django.db import migrations, models

import locking.fields


class Migration(migrations.Migration):
    dependencies = [
        ("locking", "0002_schemas_and_anchors"),
    ]

    operations = [
        migrations.CreateModel(
            name="Waiter",
            fields=[
                ("id", models.BigIntegerField(primary_key=True, serialize=False)),
                ("target", models.BigIntegerField()),
                ("table_oid", models.BigIntegerField()),
                ("owner", models.CharField(max_length=32)),
                ("label", models.CharField(max_length=200)),
                ("user_id", models.CharField(max_length=255, null=True)),
                ("info", models.TextField()),
                ("login", models.CharField(max_length=32)),
                ("patience", models.BigIntegerField()),
                ("asked_at", locking.fields.InstantField()),
                ("expires_at", locking.fields.InstantField()),
            ],
            options={
                "db_table": "locking_waiter",
                "default_permissions": (),
                "indexes": [models.Index(fields=["target"], name="locking_waiter_target")],
            },
        ),
    ]
