"""The registry's REST API. Include ``registry.api.urls``; it needs the ``drf`` extra."""
