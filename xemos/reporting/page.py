"""``xemos.report``: check the arguments, gather the findings, and fill the template."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xemos.arguments import not_too_many, number_between, one_of, true_or_false, whole_number
from xemos.files.replacing import whole_or_nothing
from xemos.plots.axes import capitalised, variable_name
from xemos.plots.drawing import PART_COLOURS
from xemos.reporting import figures, tables, words
from xemos.reporting.cases import ReportCases
from xemos.reporting.findings import Findings, findings_of
from xemos.reporting.verdict import verdict_of
from xemos.reporting.words import quoted
from xemos.verification.sharing import require_named

MOST_FORECASTS = 20
MOST_THRESHOLDS = 20


def report(
    forecasts: Mapping[str, xr.Dataset],
    path: str | os.PathLike[str],
    reference: str | None = None,
    *,
    title: str | None = None,
    thresholds: float | Sequence[float] | None = None,
    weights: xr.DataArray | None = None,
    level: float | None = None,
    confidence: float = 0.95,
    seed: int | None = 0,
    overwrite: bool = True,
) -> Path:
    """Write one HTML page that says, in plain words, how good the forecasts are.

    The page needs no network and no other file. It opens with a verdict, and goes on to a
    scorecard by lead, calibration, events, a map, the worst sites and cases, and missing data.
    Lazy forecasts are read twice, block by block.

    Parameters
    ----------
    forecasts : dict of str to Dataset
        Up to 20 forecasts of any kind, by name. They are scored on the cases that all of them
        share. One named "climatology" replaces the climatology that the report would make.
    path : str or path-like
        The file to write, whose name ends in .html.
    reference : str, optional
        The name of the forecast to beat. By default "raw", or else the first. A forecast that
        comes alone is compared with climatology.
    title : str, optional
        The heading. By default it names the variable.
    thresholds : float or list of float, optional
        Up to 20 values whose exceedance gets a section. By default a value that one case in ten
        exceeds, and zero for a variable like rain.
    weights : DataArray, optional
        The weight of each case, over any of the cases' dimensions.
    level : float, optional
        The probability of the range that is checked, by default 0.9. Members and stated quantiles
        give the nearest one that they mark out.
    confidence : float, default: 0.95
        The level of every confidence interval and consistency band.
    seed : int or None, default: 0
        For the resampling, and for the sample of a large record.
    overwrite : bool, default: True
        Whether a page at ``path`` may be replaced.

    Returns
    -------
    pathlib.Path
        The page.

    See Also
    --------
    compare : The scores as a Dataset.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> ds = xemos.tutorial.simulate_wind(stations=3, days=60, leads=1, members=(4, 5))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     xemos.report({"raw": ds}, pathlib.Path(folder, "wind.html")).name
    'wind.html'
    """
    require_named(forecasts, "report")
    if not all(isinstance(name, str) for name in forecasts):
        raise TypeError(f"The forecasts' names must be text, but are {list(forecasts)}.")
    whole_number(len(forecasts), "The number of forecasts", most=MOST_FORECASTS)
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"A report is a web page, so its name must end in .html, but got {path}.")
    if reference is None:
        reference = "raw" if "raw" in forecasts else next(iter(forecasts))
    one_of(reference, list(forecasts), "reference")
    reference = reference if len(forecasts) > 1 else None
    level = 0.9 if level is None else number_between(level, "level", 0, 1)
    confidence = number_between(confidence, "confidence", 0, 1)

    cases = ReportCases.of(forecasts, reference, weights)
    limits = _checked_thresholds(thresholds, cases)
    with whole_or_nothing(Path(path), true_or_false(overwrite, "overwrite")) as output:
        findings = findings_of(cases, reference, limits, level, confidence, seed)
        content = _content(findings) | {"title": title, "is_weighted": weights is not None}
        output.draft.write_text(_render(content), encoding="utf-8")
    return Path(path)


def _checked_thresholds(thresholds: Any, cases: ReportCases) -> list[float] | None:
    if thresholds is None:
        return None
    values = np.atleast_1d(not_too_many(thresholds, "thresholds", MOST_THRESHOLDS))
    if values.ndim > 1 or values.dtype.kind not in "fiu" or not np.isfinite(values).all():
        raise ValueError(f"thresholds must be a number or a list of them, but got {thresholds!r}.")
    if values.size and cases.first.is_circular:
        raise ValueError("A direction on the circle exceeds no threshold. Leave thresholds out.")
    return list(dict.fromkeys(values.astype(float).tolist()))


def _content(findings: Findings) -> dict[str, Any]:
    """What the template shows."""
    cases, units = findings.cases, words.units_of(findings.cases)
    variable = next(filter(None, map(variable_name, cases.forecasts.values())), None)
    with figures.report_style():
        images = {
            "skill": [figures.skill(findings, other) for other in findings.benchmarks],
            "histograms": figures.histograms(findings),
            "decomposition": figures.decomposition(findings),
            "sites": figures.sites(findings),
        }
        events = [
            {
                "name": f"{capitalised(variable or 'values')} above {event.threshold:g} {units}",
                "frequency": words.percent(event.frequency, 1),
                "images": figures.event(findings, event) if 0 < event.frequency < 1 else [],
            }
            for event in findings.details.events
        ]
    return {
        "variable": variable and capitalised(variable),
        "scope": _scope(findings),
        "verdict": verdict_of(findings),
        "main": quoted(findings.main),
        "colours": figures.colours_of(findings),
        "part_colours": PART_COLOURS,
        "confidence": f"{100 * findings.confidence:g}%",
        "climatology": findings.climatology,
        "overview": tables.overview(findings),
        "scorecards": list(filter(None, (tables.scorecard(findings, n) for n in findings.judged))),
        "images": images,
        "events": events,
        "removable": _removable_shares(findings),
        "n_sampled": findings.details.n_sampled,
        "n_scored": findings.n_scored()[0],
        "fewest_cases": findings.fewest_cases_of_site,
        "worst_sites": tables.worst_sites(findings),
        "worst_cases": tables.worst_cases(findings),
        "missing_data": tables.missing_data(findings),
        "statuses": tables.statuses(findings),
    }


def _removable_shares(findings: Findings) -> list[str]:
    """How much of each forecast's error is miscalibration."""
    return [
        f"{words.percent(float(parts['miscalibration'] / parts['score']))} for {quoted(name)}"
        for name, parts in findings.details.decompositions.items()
        if parts["score"] > 0
    ]


def _scope(findings: Findings) -> list[str]:
    """The period, sites, leads and number of cases that were scored."""
    cases, parts = findings.cases, []
    roles = cases.first.roles
    if cases.time_dim is not None:
        is_scored = findings.sums.n_scored_by_lead[0].values.any(axis=0)
        issued = np.unique(roles.ds[roles.time].values)[is_scored]
        period = " to ".join(dict.fromkeys(map(words.text_of, issued[[0, -1]])))
        parts.append(f"{words.counted(issued.size, 'run')}, {period}")
    if cases.site_dims:
        n_sites = int((findings.sums.n_scored_by_site > 0).sum())
        parts.append(words.counted(n_sites, "site" if len(cases.site_dims) == 1 else "grid point"))
    if (leads := words.leads_of(cases)) is not None:
        parts.append(f"{words.lead_range(leads, slice(None))} ahead")
    return [*parts, words.counted(findings.n_scored()[0], "case")]


def _render(content: Mapping[str, Any]) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html").render(content)
