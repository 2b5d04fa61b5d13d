"""Making the channels of several plexes comparable.

How high a protein's reporters are in a plex depends on which of its peptides were fragmented there, and when. So each
protein is scaled in each plex until its reference channels are level with those of the others: internal reference
scaling (Plubell and others, 2017).
"""

from collections.abc import Sequence

import numpy as np

from pepstream.engine.across_runs.design import Column
from pepstream.engine.arrays import Bools, Doubles, Ints

REFERENCE_CONDITIONS = ("norm", "pool", "reference", "bridge")

_EMPTY_SHARE = 0.15  # an unused channel gets up to a tenth of its neighbour, from the label's impurities


def plexes_of(columns: Sequence[Column]) -> list[Ints]:
    """The places of each plex's columns."""
    places: dict[tuple[str, ...], list[int]] = {}
    for place, column in enumerate(columns):
        places.setdefault(column.runs, []).append(place)
    return [np.array(own) for own in places.values()]


def seem_used(amounts: Doubles) -> Bools:
    """Which of a plex's channels hold more than what spills over from the others."""
    totals = np.nansum(amounts, axis=0)
    used: Bools = totals > _EMPTY_SHARE * np.sort(totals)[-2]  # the highest may be a carrier
    return used


def reference_channels(columns: Sequence[Column]) -> Bools | None:
    """Those whose condition says so, or else those of the samples that are in every plex. None if a plex has none."""
    plexes = plexes_of(columns)
    everywhere = set.intersection(*({columns[place].sample for place in own} for own in plexes)) - {None}
    by_condition = [(each.condition or "").lower() in REFERENCE_CONDITIONS for each in columns]
    choices = np.array([by_condition, [each.sample in everywhere for each in columns]])
    return next((chosen for chosen in choices if all(chosen[own].any() for own in plexes)), None)


def linked(amounts: Doubles, plexes: Sequence[Ints], reference: Bools) -> Doubles:
    """A protein that a plex's reference channels lack is missing in that plex."""
    with np.errstate(divide="ignore", invalid="ignore"):
        levels = np.array([np.nansum(amounts[:, own[reference[own]]], 1) / reference[own].sum() for own in plexes])
        levels[levels == 0] = np.nan
        common = np.exp(np.nansum(np.log(levels), axis=0) / np.count_nonzero(levels > 0, axis=0))
    scaled = amounts.copy()
    for own, level in zip(plexes, levels, strict=True):
        scaled[:, own] *= (common / level)[:, None]
    return scaled
