"""The demo's front page, and a page that edits a service outside the admin."""

from typing import Any

from django.contrib import messages
from django.contrib.auth import authenticate, login
from django.contrib.auth.mixins import PermissionRequiredMixin
from django.forms import inlineformset_factory
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse_lazy
from django.utils.http import url_has_allowed_host_and_scheme
from django.views.generic import UpdateView

from locking.views import LockingUpdateMixin
from project.management.commands.load_demo import LOGINS, PASSWORD
from registry.models import Service, ServiceBinding, Status

# A browser keeps separate cookies for each name of this machine, and so a separate login.
HOSTS = ("127.0.0.1", "localhost")
EDITABLE = Service.objects.exclude(status=Status.WITHDRAWN)


def front(request: HttpRequest) -> HttpResponse:
    accounts = [
        {"username": username, "name": name, "site": f"//{host}:{request.get_port()}"}
        for (username, name), host in zip(LOGINS.items(), HOSTS, strict=True)
    ]
    context = {
        "accounts": accounts,
        "password": PASSWORD,
        "service": EDITABLE.order_by("pk").first(),
    }
    return render(request, "demo/front.html", context)


def log_in_as(request: HttpRequest, username: str) -> HttpResponse:
    """For the demo accounts alone, and only while they have the password that the page prints."""
    user = username in LOGINS and authenticate(request, username=username, password=PASSWORD)
    if not user:
        raise Http404
    if request.user != user:
        login(request, user)
    target = request.GET.get("next", "")
    return redirect(
        target
        if url_has_allowed_host_and_scheme(target, None) and target.startswith("/")
        else "front"
    )


class ServiceUpdate(PermissionRequiredMixin, LockingUpdateMixin, UpdateView):  # type: ignore[type-arg]
    permission_required = "registry.change_service"
    queryset = EDITABLE
    fields = ["name", "description", "categories"]
    formset_classes = {
        "bindings": inlineformset_factory(
            Service, ServiceBinding, fields=["access_uri", "description"], extra=1
        )
    }
    template_name = "demo/service_form.html"
    success_url = reverse_lazy("front")

    def form_valid(self, form: Any) -> HttpResponse:
        messages.success(self.request, f"“{form.instance}” is saved.")
        return super().form_valid(form)
