"""Rewrite the numpydoc forms that griffe misreads, for the API reference."""

import re
from typing import Any

import griffe

# griffe parses the strings in these as code, so they lose their quotes.
CHOICES = re.compile(r'^(\w+) : \{?([^=\n]*")\}?(, default=.*|, optional)?$', re.M)
# griffe gives every name on such a line the type and default of the first.
SHARED_ENTRY = re.compile(r"^(\w+(?:, \w+)+)((?: : .*)?(?:\n    .*)+)", re.M)


def spell_out(entry: re.Match) -> str:
    return f"{entry[1]} : one of {entry[2]}{entry[3] or ''}"


def split(entry: re.Match) -> str:
    return "\n".join(name + entry[2] for name in entry[1].split(", "))


class NumpydocForms(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            text = SHARED_ENTRY.sub(split, obj.docstring.value)
            obj.docstring.value = CHOICES.sub(spell_out, text)
