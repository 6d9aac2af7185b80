"""A page for each patient, which prints on one sheet. It is drawn from the summary alone."""

import hashlib
import re
from collections import Counter

from bayesmethane.files import unreserved
from bayesmethane.model.prediction import POSITIVE_PPM
from bayesmethane.recordings.recording import POOR_CO2
from bayesmethane.report.numbers import limits, probability, span, value
from bayesmethane.report.page import banners, template
from bayesmethane.report.patient.chart import Chart, CutOff
from bayesmethane.report.patient.table import (
    BreathTest,
    as_shown,
    breath_tests,
    explanation,
    figures,
    filled,
    verdicts,
)
from bayesmethane.results.summary import Estimate, PopulationSummary, Summary

# What one sheet can hold
_MOST_TESTS, _MOST_SAMPLES = 4, 20


def page_names(summary: Summary) -> dict[str, str]:
    """Each patient's file. A name that had to change, or differs only in case, gets a code."""
    subjects = list(dict.fromkeys(test.subject for test in breath_tests(summary)))
    if not isinstance(summary, PopulationSummary):
        return dict.fromkeys(subjects, "patient.html")
    rivals, names = Counter(subject.casefold() for subject in subjects), {}
    for subject in subjects:
        name = unreserved(re.sub(r"[^\w-]+", "-", subject)[:50].strip("-") or "patient")
        if name != subject or rivals[subject.casefold()] > 1:
            name += "-" + hashlib.sha256(subject.encode(errors="replace")).hexdigest()[:6]
        names[subject] = f"patients/{name}.html"
    return names


def patient_pages(summary: Summary) -> dict[str, bytes]:
    """By their paths in a results folder."""
    own: dict[str, list[BreathTest]] = {}
    for test in breath_tests(summary):
        own.setdefault(test.subject, []).append(test)
    return {
        name: _page(summary, own[subject]).encode(errors="replace")
        for subject, name in page_names(summary).items()
    }


def _page(summary: Summary, every: list[BreathTest]) -> str:
    # The first test stays, since change is measured from it.
    tests = every[:1] + every[1:][1 - _MOST_TESTS :]
    latest, series = tests[-1].measured, [test.measured.samples for test in tests]
    rises = [
        CutOff((latest.h2_baseline_ppm or 0) + x.rise_ppm, f"baseline + {x.rise_ppm:g}", x.by_min)
        for x in latest.criteria.values()
    ]
    charts = {
        "Hydrogen": Chart("h2_ppm", series, rises),
        "Methane": Chart("ch4_ppm", series, [CutOff(POSITIVE_PPM, f"{POSITIVE_PPM:g} ppm")]),
    }
    samples = latest.samples
    readings = {
        "H₂, ppm": samples.h2_ppm,
        "CH₄, ppm": samples.ch4_ppm,
        "CO₂, %": samples.co2_percent,
    }
    readings = (
        {"Minute": samples.time_min} | readings if len(samples.time_min) <= _MOST_SAMPLES else {}
    )
    return template("patient.html").render(
        summary=summary,
        banners=banners(summary),
        tests=tests,
        count=len(every),
        charts={gas: chart for gas, chart in charts.items() if any(chart.curves)},
        samples=filled({title: [*map(as_shown, row)] for title, row in readings.items()}),
        poor=[co2 < POOR_CO2 for co2 in samples.co2_percent],
        figures=figures(tests) | verdicts(tests),
        fitted=filled(_fitted(tests)),
        interval=span(summary.interval),
        explanation=explanation(tests),
    )


def _fitted(tests: list[BreathTest]) -> dict[str, list[str]]:
    def found(name: str) -> list[object]:
        return [getattr(test.fitted, name, None) for test in tests]

    def stated(entry: object) -> str:
        return f"{value(entry)} ({limits(entry)})" if isinstance(entry, Estimate) else "–"

    def chance(p: object) -> str:
        return probability(p if isinstance(p, float) else None)

    return {
        "Probability of producing methane": [*map(chance, found("p_producer"))],
        "Probability that methane rose by a quarter": [*map(chance, found("p_rise"))],
        "Methane uptake, µmol/min": [stated(test.uptake) for test in tests],
        "Usual uptake, over that at the first test": [*map(stated, found("change"))],
    }
