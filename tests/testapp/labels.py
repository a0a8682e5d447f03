"""A many-to-many field that is not Django's. The adoption tests try a real one."""

from django.contrib.contenttypes.models import ContentType
from django.db import models
from django.db.models.fields.related import RelatedField


class LabelManager(models.Manager):
    def __init__(self, through, owner):
        super().__init__()
        self.links = through.objects
        self.mine = {
            "content_type": ContentType.objects.get_for_model(owner),
            "object_id": owner.pk,
        }

    def get_queryset(self):
        return self.links.filter(**self.mine)

    def add(self, *tags):
        for tag in tags:
            tag.save()
            self.links.get_or_create(tag=tag, **self.mine)

    def clear(self):
        self.all().delete()


class Labels(RelatedField):
    many_to_many, many_to_one, one_to_many, one_to_one = True, False, False, False

    def __init__(self, to, through):
        relation = models.ManyToManyRel(self, to, through=through)
        super().__init__(rel=relation, editable=False, serialize=False)

    def deconstruct(self):
        name, path, *_ = super().deconstruct()
        models = self.remote_field.model, self.remote_field.through
        return name, path, [m if isinstance(m, str) else m._meta.label for m in models], {}

    def contribute_to_class(self, cls, name):
        self.set_attributes_from_name(name)
        self.model, self.opts = cls, cls._meta
        self.remote_field.related_name = f"{cls.__name__}_{name}+"
        cls._meta.add_field(self)
        setattr(cls, name, self)

    def __get__(self, instance, cls):
        return self if instance is None else LabelManager(self.remote_field.through, instance)

    def m2m_db_table(self):
        return self.remote_field.through._meta.db_table

    def value_from_object(self, obj):
        return [link.tag for link in getattr(obj, self.name).all()]
