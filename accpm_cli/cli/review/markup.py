"""HTML in which text cannot become markup: only `Html` is taken as it is."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence

from ...wording import printable


class Html(str):
    __slots__ = ()


def joined(parts: Iterable[str]) -> Html:
    return Html("".join(x if isinstance(x, Html) else html.escape(printable(x)) for x in parts))


def tag(name: str, *content: str, **attributes: str) -> Html:
    """A last underscore is dropped from an attribute's name."""
    listed = "".join(f' {key.rstrip("_")}="{joined([x])}"' for key, x in attributes.items())
    end = "" if name == "img" else f"{joined(content)}</{name}>"
    return Html(f"<{name}{listed}>{end}" + "\n" * (name not in ("a", "code", "span")))


def facts(rows: Iterable[tuple[str, str]]) -> Html:
    cells = (tag("tr", tag("th", label, scope="row"), tag("td", text)) for label, text in rows)
    return tag("table", *cells, class_="facts")


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    titles = tag("tr", *(tag("th", title, scope="col") for title in head))
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("table", tag("thead", titles), tag("tbody", *body))


def lines(texts: Iterable[str]) -> Html:
    return tag("pre", Html("\n".join(joined([text]) for text in texts)))


def bullets(texts: Iterable[str]) -> Html:
    return tag("ul", *(tag("li", text) for text in texts))
