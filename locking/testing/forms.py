"""Reads an admin page's form as a browser would submit it."""

from __future__ import annotations

from html.parser import HTMLParser

NOT_SUBMITTED = {"submit", "button", "reset", "image", "file"}


def form_data(html: str) -> dict[str, str | list[str]]:
    """Return the controls of the page's largest POST form."""
    parser = FormParser()
    parser.feed(html)
    return max(parser.forms, key=len, default={})


class FormParser(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.forms: list[dict[str, str | list[str]]] = []
        self.data: dict[str, str | list[str]] = {}
        self.select: dict[str, str | None] = {}
        self.textarea: str | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        attributes = dict(attrs)
        name, value = attributes.get("name"), attributes.get("value")
        if tag == "form":
            self.data = {}
            if (attributes.get("method") or "").lower() == "post":
                self.forms.append(self.data)
        elif tag == "option" and (select := self.select.get("name")):
            if "multiple" not in self.select:
                if "selected" in attributes or select not in self.data:
                    self.data[select] = value or ""
            elif "selected" in attributes:
                self._add(select, value or "")
        elif not name or "disabled" in attributes or "__prefix__" in name:
            self.select = {}
        elif tag == "select":
            self.select = attributes
        elif tag == "textarea":
            self.textarea, self.data[name] = name, ""
        elif tag == "input" and attributes.get("type") in {"checkbox", "radio"}:
            if "checked" in attributes:
                self._add(name, value or "on")
        elif tag == "input" and attributes.get("type") not in NOT_SUBMITTED:
            self._add(name, (value or "").replace("\r", "").replace("\n", ""))

    def handle_data(self, data: str) -> None:
        if self.textarea:
            text = data.replace("\r\n", "\n").removeprefix("\n")
            self.data[self.textarea] = text.replace("\n", "\r\n")

    def handle_endtag(self, tag: str) -> None:
        self.textarea = None

    def _add(self, name: str, value: str) -> None:
        earlier = self.data.get(name)
        if earlier is None:
            self.data[name] = value
        else:
            self.data[name] = [*([earlier] if isinstance(earlier, str) else earlier), value]
