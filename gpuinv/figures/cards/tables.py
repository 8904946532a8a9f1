"""The tables at the end of a report. Each function gives its card, if it applies."""

from gpuinv.figures.cards.verdict import station_correlations
from gpuinv.figures.html import Markup, card, table
from gpuinv.results.solution import Solution
from gpuinv.results.summary import interval_texts


def _intervals(s: Solution) -> list[Markup]:
    if not (uncertainty := s.uncertainty):
        return []
    # An ensemble's bootstrap is a column of its breakdown.
    if uncertainty.breakdown:
        whole = "All errors"
        others = {f"{name.title()} alone": own for name, own in uncertainty.breakdown.items()}
    elif uncertainty.bootstrap:
        whole, others = "Posterior", {"Station bootstrap": uncertainty.bootstrap}
    else:
        return []
    columns = [interval_texts(own) for own in others.values()]
    rows = [
        (name, text, *(column.get(name) for column in columns))
        for name, text in interval_texts(uncertainty.intervals).items()
    ]
    return [card(f"{100 * uncertainty.level:g} % intervals", table(("", whole, *others), rows))]


def _bands(s: Solution) -> list[Markup]:
    if not s.automatic:
        return []
    rows = [
        (
            band.waves,
            "{:g} to {:g} Hz".format(*band.band_hz),
            band.stations,
            "" if band.snr is None else f"{band.snr:.3g}",
            "" if band.fit is None else f"{100 * band.fit:.0f} %",
            "yes" if band.used else f"no: {band.reason}",
        )
        for band in s.automatic.bands
    ]
    header = "Waves", "Band", "Stations", "Signal over noise", "Fit in the survey", "Used"
    return [card("Bands", table(header, rows))]


def _stations(s: Solution) -> list[Markup]:
    jackknife = (s.uncertainty and s.uncertainty.jackknife) or []
    turns = {entry.station: f"{entry.angle_deg:.1f}°" for entry in jackknife}
    correlations = {name: f"{value:z.2f}" for name, value in station_correlations(s).items()}
    rows = []
    for station in s.stations:
        name = station.station
        fits = [fit for fit in s.windows if fit.station == name]
        share = f"{100 * sum(fit.misfit for fit in fits) / (s.misfit or 1):.1f} %"
        distance, azimuth = f"{station.distance_km:.1f} km", f"{station.azimuth_deg:.0f}°"
        row: list[object] = [name, distance, azimuth, len(fits), correlations.get(name), share]
        if turns:
            row.append(turns.get(name))
        rows.append(row)
    header = ["Station", "Distance", "Azimuth", "Windows", "Correlation", "Share of misfit"]
    if turns:
        header.append("Turn without it")
    return [card("Stations", table(header, rows), id="stations")]


def _left_out(s: Solution) -> list[Markup]:
    rows = [(one.trace, one.reason) for one in s.rejected]
    return (
        [card("Traces left out", table(("Trace", "Reason"), rows), id="left-out")] if rows else []
    )


TABLES = (_intervals, _bands, _stations, _left_out)
