"""The Unknome search: MS-Tag's test on every sequence that the mass and the immonium ions allow (Clauser, 1999)."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from pepstream.engine.chemistry.masses import PROTON_DA
from pepstream.engine.chemistry.modifications import residue_masses_da, terminal_shifts_da
from pepstream.engine.database.digest import Chemistry, settings_from
from pepstream.engine.errors import InputError
from pepstream.engine.methods.ms_comp.search import list_compositions
from pepstream.engine.methods.ms_tag.identity import ION_TYPES, IdentityTest
from pepstream.engine.scan import Scan


@dataclass(frozen=True, slots=True)
class UnknomeHit:
    """A sequence that passes the test, with the number of peaks that it leaves unexplained."""

    sequence: str
    charge: int
    unexplained: int
    ppm: float


def search_unknome(
    scan: Scan,
    *,
    tol: str = "10ppm",
    fragment_tol: str = "1000ppm",
    ions: Iterable[str] = ION_TYPES,
    unexplained: int = 0,
    peaks: int = 25,
    require: Iterable[str] = (),
    immonium: Iterable[float] = (),
    absent: str = "",
    settings: Chemistry = None,
    limit: int = 10_000_000,
) -> list[UnknomeHit]:
    """All sequences that tie for the fewest unexplained peaks. To try more than `limit` is refused."""
    settings, require, immonium = settings_from(settings), list(require), list(immonium)
    residue_da = residue_masses_da(settings.fixed_mod)
    letter_da = np.array([residue_da.get(chr(code), 0.0) for code in range(128)])
    hits: list[UnknomeHit] = []
    for test in IdentityTest.for_scan(scan, settings.charges, fragment_tol, ions, unexplained, peaks, immonium):
        mh = test.mass_da + PROTON_DA
        advice = "name residues that are present or absent, or read the spectrum by the graph method"
        try:
            found = list_compositions(mh, tol=tol, require=require, immonium=immonium, absent=absent, settings=settings)
        except InputError as error:
            raise InputError(str(error).replace("raise the limit", "use the graph method")) from None
        if (count := sum(composition.permutations for composition in found)) > limit:
            raise InputError(f"{count:,} sequences fit MH+ {mh:.4f}, and the limit is {limit:,}: {advice}")
        for composition in found:
            strict = replace(test, allowed=hits[0].unexplained) if hits else test
            left, orders = strict.best_orders(composition.residues, letter_da, *terminal_shifts_da(settings.fixed_mod))
            if orders and left < strict.allowed:
                hits.clear()
            hits += [UnknomeHit(order, test.charge, left, composition.ppm) for order in orders]
    return sorted(hits, key=lambda hit: hit.sequence)
