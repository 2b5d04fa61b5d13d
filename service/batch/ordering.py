"""A file's scans in order of time, which an MS2 scan needs in order to follow its MS1 scan."""

import math
import pickle
import tempfile
from collections.abc import Iterable, Iterator

from pepstream.engine.errors import InputError
from pepstream.service.batch.sources import Numbered


class OutOfOrder(Exception):
    """A run has MS1 scans, and its retention time goes back."""


def if_in_time_order(scans: Iterable[Numbered]) -> Iterator[Numbered]:
    """The scans as they are, until OutOfOrder is raised."""
    latest_s, went_back, has_ms1 = -math.inf, False, False
    for seq, scan in scans:
        if scan.rt_s is not None:
            went_back, latest_s = went_back or scan.rt_s < latest_s, scan.rt_s
        has_ms1 = has_ms1 or scan.level == 1
        if went_back and has_ms1:
            raise OutOfOrder
        yield seq, scan


def in_time_order(scans: Iterable[Numbered]) -> Iterator[Numbered]:
    """Sorted through a temporary file. A scan without a time stays behind the one before it.

    If the reader fails, the scans so far come first, and then its error.
    """
    with tempfile.TemporaryFile() as file:
        places, rt_s, problem = [], -math.inf, None
        try:
            for numbered in scans:
                rt_s = rt_s if numbered[1].rt_s is None else numbered[1].rt_s
                places.append((rt_s, file.tell()))
                pickle.dump(numbered, file)
        except InputError as error:
            problem = error
        for _, offset in sorted(places):
            file.seek(offset)
            yield pickle.load(file)
    if problem:
        raise problem
