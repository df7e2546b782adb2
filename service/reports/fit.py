"""The page of `init --report`: the fitted machine against the recording."""

import math
from dataclasses import asdict
from pathlib import Path

from ...estimator.commissioning.calibration import Learned
from ...estimator.commissioning.identify import Identification
from ..drafting.draft import Draft
from ..drafting.given import machine_with
from ..drafting.text import signal_values
from ..files import replace_file
from . import page
from .learned import LEARNED_CHARTS, detectable_table, learned_sources
from .trace import Trace
from .voltages import FIT_CHARTS, fit_trace
from .wording import quantity, sentence

_HINT = (
    "Each point is a short average in the rotor's frame. Long stays at one operating point are "
    "thinned, and stretches with gaps or with the inverter off are left out. Drag across a chart "
    "to zoom, and double-click to see all."
)


def write_fit_report(
    path: Path, title: str, draft: Draft, found: Identification | None, learned: Learned | None
) -> None:
    """With no fit, the page says why."""
    notes = " ".join(map(sentence, draft.findings))
    values = {**draft.machine, **signal_values(draft), **draft.detector}
    rows = [("", [key, str(value), draft.remarks.get(key, "")]) for key, value in values.items()]
    table = page.table("Config", ["Key", "Value", "Origin"], rows)
    sources = {"status": Trace(()).to_json()}
    if found is None:
        headline = "No fit"
        body = [page.banner("unknown", title, headline, notes)]
    else:
        headline = f"The fit leaves {100 * found.error_share:.1f} % of the voltage unexplained"
        tone = "healthy" if found.is_wiring_clear else "suspect"
        body = [page.banner(tone, title, headline, notes), page.tiles(_readings(found))]
        fit = found.comparison
        trace = fit_trace(fit.t_s, fit.speed_rad_s, fit.current_a, fit.applied_v, fit.needed_v)
        sources["samples"] = trace.to_json()
    body.append(page.chart_area(_HINT if found else "", has_states=False))
    if learned and learned.portrait:
        sources |= learned_sources(machine_with(draft.machine), learned.portrait)
        body.append(detectable_table(learned))
    body.append(table)
    data = {
        "charts": [asdict(chart) for chart in (*FIT_CHARTS, *LEARNED_CHARTS)],
        "sources": sources,
        "trip": None,
    }
    replace_file(path, page.render(f"{headline} · {title}", body, "report.js", data).encode())


def _readings(found: Identification) -> list[tuple[str, str]]:
    values = found.values
    return [
        ("Resistance", quantity(values.resistance_ohm, "mΩ", 1e3)),
        ("d inductance", quantity(values.inductance_d_h, "µH", 1e6)),
        (
            f"q inductance at {quantity(found.usual_current_a, 'A')}",
            quantity(values.inductance_q_h, "µH", 1e6),
        ),
        ("Magnets' flux", quantity(values.flux_linkage_wb, "mWb", 1e3)),
        (
            "d axis from the angle",
            f"{math.degrees(values.angle_offset_rad):.1f}°" if found.turns_ratio else "–",
        ),
        ("Voltage delay", quantity(values.voltage_delay_s, "µs", 1e6)),
        ("Dead time", quantity(values.dead_time_v, "V")),
    ]
