from django.apps import AppConfig
from django.utils.translation import gettext_lazy as _


class RegistryConfig(AppConfig):
    name = "registry"
    verbose_name = _("Service registry")
    default_auto_field = "django.db.models.BigAutoField"

    def ready(self) -> None:
        from registry import receivers

        receivers.connect()
