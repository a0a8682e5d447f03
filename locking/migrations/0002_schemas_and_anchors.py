from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("locking", "0001_initial"),
    ]

    operations = [
        migrations.AddField(
            model_name="lease",
            name="anchor",
            field=models.BigIntegerField(db_default=0),
        ),
        migrations.AddField(
            model_name="lease",
            name="stamp",
            field=models.BigIntegerField(db_default=0),
        ),
        migrations.AddField(
            model_name="lease",
            name="table_oid",
            field=models.BigIntegerField(db_default=0),
        ),
    ]
