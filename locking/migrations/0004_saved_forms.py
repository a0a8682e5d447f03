from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("locking", "0003_waiters"),
    ]

    operations = [
        migrations.CreateModel(
            name="SavedForm",
            fields=[
                ("id", models.BigIntegerField(primary_key=True, serialize=False)),
                ("location", models.TextField()),
                ("saved_at", models.DateTimeField(db_index=True)),
            ],
            options={
                "db_table": "locking_saved_form",
                "default_permissions": (),
            },
        ),
    ]
