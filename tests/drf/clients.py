"""A client for the API, and a reader of its refusals."""

from rest_framework.test import APIClient


class Api(APIClient):
    """A JSON client whose keyword arguments are headers: ``if_match=`` is ``If-Match``."""

    default_format = "json"

    def __init__(self, user=None):
        super().__init__()
        self.default_format, self.user = "json", user
        self.force_authenticate(user)

    def call(self, method, url, data=None, **headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        return getattr(self, method)(url, data, headers=headers)

    def etag(self, url):
        return self.get(url)["ETag"]

    def lock(self, url, **body):
        response = self.post(url + "lock/", body)
        assert response.status_code == 201, response.data
        return response.data["token"]


def problem(response):
    """Check the document's form, and return its status and code."""
    assert response["Content-Type"] == "application/problem+json"
    document = response.json()
    assert document["status"] == response.status_code
    assert document["title"]
    assert document["detail"]
    return response.status_code, document["code"]
