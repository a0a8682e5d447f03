"""A view that catches nothing, for the middleware to answer for."""

import random
from contextlib import nullcontext

from django.http import HttpResponse
from django.urls import path

import locking
from tests.testapp.models import Account


def add_one(request, pk):
    account = Account.objects.get(pk=pk)
    with locking.lock(account) if random.random() < 0.5 else nullcontext():
        account.balance += 1
        account.save()
    return HttpResponse()


urlpatterns = [path("add-one/<int:pk>/", add_one)]
