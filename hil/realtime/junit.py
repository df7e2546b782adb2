"""The results of a run's checks as JUnit XML."""

from collections.abc import Sequence
from xml.etree import ElementTree

from ...drivers.text import printable
from .checks import Result


def junit_xml(suite_name: str, duration_s: float, results: Sequence[Result]) -> bytes:
    suite_name = printable(suite_name)
    outcomes = [result.outcome for result in results]
    counts = {"tests": len(results), "failures": outcomes.count("failed"), "errors": 0}
    totals = {name: str(count) for name, count in counts.items()} | {"time": f"{duration_s:.3f}"}
    root = ElementTree.Element("testsuites", totals)
    skipped = str(outcomes.count("skipped"))
    suite = ElementTree.SubElement(root, "testsuite", totals, name=suite_name, skipped=skipped)
    for result in results:
        name, seen = printable(result.name, 500), printable(result.seen, 500)
        case = ElementTree.SubElement(suite, "testcase", classname=f"hil.{suite_name}", name=name)
        if result.outcome == "passed":
            ElementTree.SubElement(case, "system-out").text = seen
        else:
            tag = "failure" if result.outcome == "failed" else "skipped"
            ElementTree.SubElement(case, tag, message=seen)
    ElementTree.indent(root)
    content: bytes = ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)
    return content + b"\n"
