"""What the page's script says when it has no status from the server to show."""

from functools import cache

from django.forms.utils import flatatt
from django.utils.safestring import SafeString
from django.utils.translation import gettext_lazy as _
from django.utils.translation import override

TEXTS = {
    "offline": _(
        "The server cannot be reached. What you have typed stays here, and this page keeps trying."
    ),
    "logged-out": _(
        "Your login has expired. Log in again in another tab, then save here. "
        "What you have typed stays."
    ),
    "forbidden": _("You may no longer change this. Copy what you have typed before you leave."),
    "drowsy": _(
        "You have not typed for a while. This will soon be freed for others, unless you go on."
    ),
    "let-go": _(
        "This is free for others now. What you have typed stays here: type again to take it back."
    ),
    "changed": _(
        "Someone has saved this since you opened it. "
        "When you save, you will see any differences first."
    ),
    "unknown": _(
        "The server no longer knows this page, perhaps because someone else has logged in here. "
        "When you save, you will see any differences first."
    ),
    "held-now": _("It is still held."),
    "not-saved": _("Not saved yet."),
    "free-now": _("It was held, but is free now. Save again."),
    "title-wanted": _("Someone is waiting"),
    "title-yours": _("Your turn"),
    "draft": _("This browser has unsaved changes of yours (%s)."),
    "choose": _("Choose one, or edit the field."),
    "not-filled": _("The field cannot show this choice. It is applied when you save."),
}


@cache
def as_attributes(language: str | None) -> SafeString:
    """Every change page carries them, so they are translated once for each language."""
    with override(language):
        return flatatt({f"data-text-{name}": text for name, text in TEXTS.items()})
