"""A project with a schema for each tenant. LOCKING_AMONG says which apps include ours."""

import os

from tests.adoption.settings import *  # noqa: F403
from tests.adoption.settings import INSTALLED_APPS, MIDDLEWARE, postgresql

AMONG = os.environ["LOCKING_AMONG"].split()
SHARED_APPS = ["django_tenants", "tests.adoption.tenants.customers", *INSTALLED_APPS]
TENANT_APPS = ["tests.adoption.tenants"]
INSTALLED_APPS = [*SHARED_APPS, *TENANT_APPS]
if "shared" not in AMONG:
    SHARED_APPS.remove("locking")
if "tenant" in AMONG:
    TENANT_APPS.append("locking")

TENANT_MODEL, TENANT_DOMAIN_MODEL = "customers.Customer", "customers.Domain"
DATABASES = {"default": {**postgresql(), "ENGINE": "django_tenants.postgresql_backend"}}
DATABASE_ROUTERS = ["django_tenants.routers.TenantSyncRouter"]
MIDDLEWARE = ["django_tenants.middleware.main.TenantMainMiddleware", *MIDDLEWARE]
ALLOWED_HOSTS = [".test"]
ROOT_URLCONF = "tests.adoption.tenants.urls"
