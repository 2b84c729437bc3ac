"""The figure of a recorded series: the estimates, the honest optimum and the valid band over time."""

import datetime

import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure

from netopt.report.digest import Digest
from netopt.report.progress_figures import Entries, coordinate_note
from netopt.report.sampling import some_of
from netopt.report.scales import ValueScale, drawable, extent
from netopt.report.style import GOOD, HONEST, INK, LIAR, MUTED, add_legend, new_figure, tidy
from netopt.report.text import part_of

_TIMES, _LINES, _MARKS = 1_000, 20, 200
_SECONDS_A_DAY = 86_400
# matplotlib draws dates up to the year 9999, margins included.
_DRAWABLE_SECONDS = 6e10


def tracking_figure(run: Digest) -> Figure | None:
    series, tracking, coordinate = run.scenario.series, run.tracking, run.coordinate
    if not (series and tracking and run.verdict):
        return None
    shown, every = some_of(np.arange(len(tracking.times)), _TIMES), np.flatnonzero(~run.scenario.byzantine)
    agents, is_lone = some_of(every, _LINES), len(shown) == 1
    figure = new_figure(
        "Following the readings",
        f"{coordinate_note(run)}The estimates of {part_of(len(agents), len(every), 'agent')} that do not "
        f"lie, in the last round of {part_of(len(shown), len(series.times), 'time')}. The band is a "
        "yardstick: with readings that change, the theory promises nothing exact.",
    )
    axes, when = tidy(figure.subplots(), "estimate"), series.times[tracking.times]
    if series.is_dated and np.abs(when).max() < _DRAWABLE_SECONDS:
        when = when / _SECONDS_A_DAY + dates.date2num(datetime.datetime(1970, 1, 1))
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=8))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        when = drawable(when)
        axes.set_xlabel("time")
    rows = run.history.kept.searchsorted(tracking.rounds[shown])
    values = drawable(run.history.estimates[rows[:, None], agents, coordinate])
    optimum, marker = drawable(tracking.optimum[:, coordinate]), "o" if is_lone else ""
    lines = axes.plot(when[shown], values, color=HONEST, linewidth=0.7, alpha=0.55, marker=marker)
    (best,) = axes.plot(when[shown], optimum[shown], color=INK, linewidth=1.1, linestyle="--", marker=marker)
    entries: Entries = [(lines[0], "estimates"), (best, "honest optimum")]
    band = None if tracking.interval is None else drawable(tracking.interval[shown, :, coordinate])
    ValueScale.fitting(extent(optimum, band), values).apply(axes)
    if band is not None:
        colour = GOOD if "valid set" in tracking.name else MUTED
        patch = axes.fill_between(
            when[shown], *band.T, facecolor=(colour, 0.15), edgecolor=(colour, 0.4), zorder=0.8
        )
        entries.append((patch, tracking.name.removeprefix("the ").partition(",")[0]))
        if (misses := some_of(np.flatnonzero(tracking.outside > run.verdict.tolerance), _MARKS)).size:
            at_the_foot = np.full(len(misses), 0.02)
            (marks,) = axes.plot(
                when[misses], at_the_foot, "|", color=LIAR, transform=axes.get_xaxis_transform()
            )
            entries.append((marks, "an estimate is outside it"))
    add_legend(figure, entries)
    return figure
