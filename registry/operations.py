"""Changes that span several registry objects."""

from django.db import router

import locking
from registry.models import Organization, Service, Status

__all__ = ["deprecate_with_services"]


def deprecate_with_services(organization: Organization) -> list[Service]:
    """Deprecate an organization and its approved services, all or none. Return those services."""
    with locking.UnitOfWork(style=locking.Style.EXPLICIT) as work:
        # Approving a service needs the organization shared, so none can slip in after this.
        work.lock(organization)
        organization.require_status(Status.APPROVED)
        using = router.db_for_write(Organization, instance=organization)
        services = list(organization.services.using(using).filter(status=Status.APPROVED))
        work.lock(*services)
        for registry_object in (organization, *services):
            registry_object.status = Status.DEPRECATED
    return services
