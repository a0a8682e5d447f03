from django.http import HttpResponse

from tests.testapp.models import Doc


def rename(request):
    doc = Doc.objects.get()
    doc.title = "renamed"
    doc.save()
    return HttpResponse()


async def arename(request):
    await Doc.objects.aupdate(title="renamed")
    return HttpResponse()


def raising(error):
    def view(request):
        raise error

    return view
