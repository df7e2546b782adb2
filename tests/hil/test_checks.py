from dataclasses import replace
from xml.etree import ElementTree

import pytest

from turnwatch.estimator import InputError
from turnwatch.hil.expectations import Expectation
from turnwatch.hil.plant import simulate
from turnwatch.hil.realtime.checks import Check, Result, checks_of
from turnwatch.hil.realtime.junit import junit_xml
from turnwatch.hil.scenario import load_scenario

THESIS = load_scenario("thesis")


@pytest.mark.parametrize(
    ("terms", "outcome"),
    [
        ({"min": 1}, "failed"),  # nil meets no condition
        ({"min": 1, "from_s": 1}, "passed"),
        ({"max": 2, "from_s": 1}, "failed"),
        ({"min": 3, "when": "ever"}, "passed"),
        ({"min": 3, "when": "ever", "to_s": 2.5}, "failed"),
        ({"min": 3, "when": "never"}, "failed"),
        ({"min": 4, "when": "never"}, "passed"),
        ({"min": 4, "when": "never", "from_s": 9}, "failed"),  # nothing was seen
    ],
)
@pytest.mark.parametrize("signal", ["speed_rpm", "counters.gaps"])
def test_always_ever_and_never(signal, terms, outcome):
    check = Check(Expectation(signal, **terms))
    for t_s, value in enumerate([None, 1, 2, 3]):
        check.see(t_s, {"speed_rpm": value, "counters": {"gaps": value}})
    assert check.result().outcome == outcome


def test_every_sample_of_the_truth_counts():
    check = Check(Expectation("truth.severity", max=0.01, to_s=0.50001))
    check.see_truth(simulate(THESIS).truth)
    assert (check.result().outcome, check.result().seen[:15]) == ("failed", "0.05 at 0.500 s")


@pytest.mark.parametrize(
    ("expectation", "cause"),
    [
        (Expectation("truth.hotspot_temp_c", max=1), "did you mean 'truth.hot_spot_temp_c'"),
        (Expectation("state", "faulty", when="never"), "one of healthy"),
        (Expectation("state", max=1, when="never"), "takes equals"),
        (Expectation("severity", "big", when="never"), "takes min"),
        (Expectation("severity", max=1, from_s=5), "after the scenario's end"),
    ],
)
def test_an_expectation_that_could_not_be_judged_is_refused(expectation, cause):
    with pytest.raises(InputError, match=cause):
        checks_of(replace(THESIS, expect=(expectation,)))


def test_a_scenario_with_no_expectations_gets_the_usual_ones():
    checks = checks_of(replace(THESIS, expect=()))
    for check in checks:
        check.see(0.4, {"state": "fault"})
        check.see(0.6, {"state": "healthy"})
    assert [check.result().outcome for check in checks] == ["failed", "failed"]


def test_junit_keeps_text_as_text():
    results = [Result('<a "b">\x00', "failed", "&\x1b"), Result("b", "passed", "")]
    suite = ElementTree.fromstring(junit_xml("s", 1, results)).find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("2", "1")
    assert suite[0].get("name") == '<a "b">\\x00'
    assert suite[0].find("failure").get("message") == "&\\x1b"
