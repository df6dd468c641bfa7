"""A batch as JUnit XML, which CI services show as a list of tests."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ...wording import printable
from .rows import Row


def junit_xml(rows: Sequence[Row]) -> bytes:
    """One test case for each spec. `unknown` is a failure, since CI would pass a skipped case."""
    failed = [row for row in rows if row.failed]
    errors = sum(row.status == "error" for row in failed)
    totals = {
        "name": "lyap",
        "tests": str(len(rows)),
        "failures": str(len(failed) - errors),
        "errors": str(errors),
        "time": f"{sum(row.seconds for row in rows):.3f}",
    }
    root = Element("testsuites", totals)
    skipped = str(sum(not row.started for row in rows))
    SubElement(root, "testsuite", totals | {"skipped": skipped}).extend(
        [_case(row) for row in rows]
    )
    indent(root)
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"


def _case(row: Row) -> Element:
    # ElementTree escapes markup, but lets through the characters that XML cannot hold at all.
    name = printable(str(row.spec))
    case = Element("testcase", classname="lyap", name=name, time=f"{row.seconds:.3f}")
    if not row.failed:
        detail = SubElement(case, "system-out" if row.passed else "skipped")
    else:
        kind = "error" if row.status == "error" else "failure"
        detail = SubElement(case, kind, type=row.status, message=row.outcome)
    lines = f"{row.status}: {row.reason}".split("\n")
    lines += [f"require: {phrase}" for phrase in row.requirements]
    detail.text = "\n".join(map(printable, lines))
    named = [("share", row.share)] * (row.share != "-") + [("require", x) for x in row.requirements]
    if named:
        SubElement(case, "properties").extend(
            [Element("property", name=key, value=printable(text)) for key, text in named]
        )
    return case
