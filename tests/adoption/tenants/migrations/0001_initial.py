from django.db import migrations, models

import locking.fields


class Migration(migrations.Migration):
    initial = True

    dependencies = []

    operations = [
        migrations.CreateModel(
            name="Memo",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("title", models.CharField(blank=True, max_length=50)),
                ("remark", models.CharField(blank=True, max_length=50)),
                (
                    "version",
                    locking.fields.VersionField(
                        db_default=0, default=0, help_text="record revision number"
                    ),
                ),
            ],
            options={
                "abstract": False,
            },
        ),
    ]
