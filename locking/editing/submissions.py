"""Submitting a page: merge, save and release, or hand the form back."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from django.db.models import Model
from django.forms import BaseForm
from django.http import HttpResponse

from locking.editing import drafts
from locking.editing.authors import saves_since
from locking.editing.browsers import typed_values
from locking.editing.editors import Editor
from locking.editing.hidden_inputs import BadInput, Page, read_outlines, read_shown
from locking.editing.logins import writing_as_login
from locking.editing.pages import PageRequest
from locking.editing.repeats import SAVE_BUTTONS, AlreadySaved, Attempt
from locking.exceptions import LockError, LockNotAvailable, ObjectDeleted
from locking.forms.comparing import MAIN_FORM
from locking.forms.review import Review
from locking.forms.uploads import note_lost_uploads
from locking.guards.writes import Write
from locking.rows.versions import is_gone

# The script names the button that was pressed, which a POST does not tell from a field.
BUTTON_INPUT = "_lease_button"


class Submission(PageRequest):
    """A door says how its view is run. The order of things is the same for all."""

    # The door sets it once its view has stored the form.
    saved = False
    editor: Editor | None = None
    # Why the form comes back unsaved, if not for a merge.
    refusal = ""
    # The name under which a merged form is saved, if the pressed button's is not known.
    save_button = ""
    _is_held = False

    @abstractmethod
    def submit(self, review: Review) -> HttpResponse:
        """Run the view, with forms that merge. They are valid only if the review may save."""

    @abstractmethod
    def hand_back_deleted(self) -> HttpResponse: ...

    @abstractmethod
    def explain(self, error: LockError) -> str: ...

    @abstractmethod
    def stays_open(self, response: HttpResponse) -> bool:
        """Whether a save's response leads back to the form."""

    @abstractmethod
    def repeat(self, location: str) -> HttpResponse:
        """Answer a repeated Save. ``location`` is where the first one led, if that is known."""

    def change(self, obj: Model) -> HttpResponse:
        request = self.request
        try:
            page = Page.read(request, self.model, obj)
            shown = read_shown(request, self.model, str(obj.pk))
        except BadInput as error:
            self.editor, self.refusal = Editor(request, obj), str(error)
            return self.submit(Review(None, self.using))
        editor = self.editor = Editor(request, obj, page.token)
        if is_gone(obj) and editor.revision() != page.revision:
            return self.hand_back_deleted()
        review = partial(Review, shown, editor.using, outlines=read_outlines(request))

        def save(write: Write) -> HttpResponse:
            self._is_held = True
            # Either locks the row until the commit.
            if editor.is_anonymous:
                write.rows.claim(existing=[obj])
            else:
                editor.take()
            self._is_held = False
            response = self.submit(review(write))
            keeps = self.lock_on == "open" and self.stays_open(response)
            if not editor.is_anonymous and (self.lock_on == "save" or (self.saved and not keeps)):
                editor.release()
            return response

        try:
            if not self.restores:
                return self._once(page, editor.using, save)
        except LockError as error:
            if isinstance(error, ObjectDeleted) and error.target == obj:
                return self.hand_back_deleted()
            self._refuse(error)
        return self.submit(review())

    def add(self) -> HttpResponse:
        def save(write: Write) -> HttpResponse:
            self._is_held = True
            write.rows.claim(inserts=[self.model])
            self._is_held = False
            return self.submit(Review({}, self.using, write))

        try:
            if not self.restores:
                return self._once(Page.posted(self.request, self.model), self.using, save)
        except LockError as error:
            self._refuse(error)
        return self.submit(Review({}, self.using))

    @property
    def restores(self) -> bool:
        return drafts.RESTORE_INPUT in self.request.POST

    def prepare_to_hand_back(self, forms: Iterable[BaseForm]) -> None:
        for form in forms:
            note_lost_uploads(form, self.request.FILES)
            if self.restores:  # Nobody has said that it is finished.
                form.errors.clear()

    def context_for_handing_back(self, review: Review) -> dict[str, Any]:
        context: dict[str, Any] = {
            "review": review,
            "refusal": self.refusal,
            "restores": self.restores,
            "button": self._pressed(),
        }
        if review.fields_closed or review.rows_dropped or review.as_new:
            context["typed"] = typed_values(self.request)
        if (editor := self.editor) is None:
            context.update(self.context_for_adding())
        else:
            shown, outlines = review.shown_now, review.outlines_now
            context.update(self.context_for_changing(editor, editor.status(), shown, outlines))
            was = (review.shown or {}).get(MAIN_FORM, {}).get(str(editor.obj.pk))
            if review.outdated and was and "at" in was:
                context["saves"] = saves_since(self.request, editor.obj, was["at"])
        # The script can tell when this refusal is over, since it is about the page's own row.
        context["is_held"] = self._is_held
        return context

    def _pressed(self) -> dict[str, str]:
        """Saving the merged form must do what the first Save was to do, such as publish."""
        posted = self.request.POST
        names = (posted.get(BUTTON_INPUT, ""), *SAVE_BUTTONS)
        name = next((name for name in names if name in posted), self.save_button)
        return {"name": name, "value": posted.get(name) or ""}

    def _refuse(self, error: LockError) -> None:
        self.saved, self.refusal = False, self.explain(error)
        self._is_held &= isinstance(error, LockNotAvailable)

    def _once(
        self, page: Page | None, using: str, save: Callable[[Write], HttpResponse]
    ) -> HttpResponse:
        attempt = Attempt(self.request, page, using) if page else None
        owner = self.editor.owner if self.editor else None
        try:
            with writing_as_login(self.request, using, owner) as write:
                if attempt:
                    attempt.begin()
                response = save(write)
                if attempt:
                    attempt.end(response, self.saved)
        except AlreadySaved as first:
            self.saved, response = True, self.repeat(first.attempt.location())
        if self.saved:
            drafts.mark_saved(self.request, response)
        return response
