"""Names inside formats whose fields are separated by white space."""

import re
from urllib.parse import quote, unquote

_UNSAFE = re.compile(r"[\s\x00-\x1f\ufeff\udc80-\udcff]|%(?=[0-9A-Fa-f]{2})|^;(?=;)")


def escape(name: str, also: str = "") -> str:
    """`name` as one field: white space and the characters in `also` are percent-encoded, as in a URL."""
    name = _UNSAFE.sub(lambda found: quote(found[0], errors="surrogateescape"), name)
    return name.translate({ord(character): quote(character) for character in also})


def unescape(field: str) -> str:
    return unquote(field, errors="surrogateescape")
