"""pepstream in Python: `search` files or `open_project` from the store, and get a `Project`.

    >>> import pandas as pd
    >>> from pepstream.service import search
    >>> project = search(["a.mzML", "b.mzML"], "proteins.fasta", precursor_tol="10ppm")
    >>> proteins = pd.DataFrame(project.proteins).query("accepted")
    >>> amounts = proteins[["protein_group", "description"]].merge(pd.DataFrame(project.amounts))
    >>> list(amounts.columns)
    ['protein_group', 'description', 'proteins', 'a', 'b']

Wherever several paths or names may be given, one may stand alone. Every mistake raises `pepstream.engine.InputError`.
"""

import logging
import os
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pepstream.engine.errors import InputError
from pepstream.engine.settings import with_fragment_bin
from pepstream.engine.text.options import setting_key
from pepstream.engine.text.wildcards import files_of
from pepstream.service.config import DEFAULT_DATA_DIR
from pepstream.service.exports import record
from pepstream.service.exports.formats import write_formats
from pepstream.service.exports.subject import Subject
from pepstream.service.exports.tables import Table, Tables
from pepstream.service.project import stored
from pepstream.service.project.combining import ProjectOptions
from pepstream.service.store.reader import Store

log = logging.getLogger(__name__)

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]
Names = str | Iterable[str]


class Project:
    """One result over one run or more: one FDR, one set of protein groups and one table of amounts.

    Each table is a dict of numpy arrays with the columns of the file of its name, and `pandas.DataFrame` takes it as it
    is. A number that is unknown is NaN, and a text is empty. Decoys and rejected rows are there too, so filter on
    `accepted`. A table is made when it is first asked for.

        >>> psms = search("a.mzML", "proteins.fasta").psms
        >>> bool(psms["q_value"][psms["accepted"]].max() <= 0.01)
        True
    """

    def __init__(self, subject: Subject, problems: Sequence[str] = ()) -> None:
        self._subject, self._tables, self._problems = subject, Tables(subject.found), list(problems)

    @property
    def runs(self) -> list[str]:
        """Their names, in the order of the tables."""
        return list(self._subject.runs)

    @cached_property
    def psms(self) -> Table:
        """Each scan's best match."""
        return _joined(psms for psms, _ in self._tables.matches())

    @cached_property
    def coisolated(self) -> Table:
        """The further peptides of the scans."""
        return _joined(further for _, further in self._tables.matches())

    @cached_property
    def peptides(self) -> Table:
        """The sequences, best first."""
        return _joined(self._tables.peptides())

    @cached_property
    def proteins(self) -> Table:
        """The protein groups, best first. The other tables name them by `protein_group`."""
        return self._tables.proteins()

    @cached_property
    def precursors(self) -> Table:
        """Each accepted peptidoform at each charge in each run, with its area."""
        return _joined(self._tables.precursors())

    @cached_property
    def amounts(self) -> Table:
        """The amount of each accepted protein group in each sample, as in protein_quantities.tsv."""
        return self._tables.protein_quantities()

    @property
    def notes(self) -> list[str]:
        """What whoever uses the result must know, such as a file that was cut off or a run without MS1 scans."""
        return [*self._problems, *record.notes(self._subject)]

    @property
    def methods(self) -> str:
        """A paragraph that says what was done."""
        return record.methods(self._subject)

    def export(self, folder: PathLike, formats: Names = "tsv") -> list[Path]:
        """Write into `folder`, and return the files. "tsv" is the tables, with search.json and methods.txt.

        >>> paths = open_project(["a", "b"]).export("results", ["mzid", "mztab"])
        >>> [path.name for path in paths]
        ['run.mzid', 'run.mzTab']
        """
        return write_formats(
            self._subject, [each.lower() for each in _names("formats", formats)], _path("folder", folder)
        )

    def __repr__(self) -> str:
        return f"<Project of {record.summary(self._subject)}>"


def search(
    files: Paths,
    fasta: Paths,
    *,
    design: Paths = (),
    match_between_runs: bool = False,
    normalise: bool = True,
    impurities: PathLike | None = None,
    threads: int | None = None,
    dask: str | None = None,
    cache_dir: PathLike | None = None,
    **settings: Any,
) -> Project:
    """Search files, as `pepstream search` does. A path may have `*` in it.

    `settings` are the command's, with `_` for `-`. What they do not say is worked out from each run's scans. `design`
    is a sample sheet. Large files are read by further processes, so a script needs `if __name__ == "__main__":`.

        >>> search("*.mzML", "proteins.fasta", variable_mod=["Oxidation:M", "Deamidated:NQ"], fdr=0.05).runs
        ['a', 'b']
        >>> search("a.mzML", "proteins.fasta", precursor_tol=10)
        Traceback (most recent call last):
        pepstream.engine.errors.InputError: precursor-tol: '10' is not a tolerance: write a positive number and...
    """
    from pepstream.service.batch.pipeline import BatchOptions, search_batch  # opening a project needs no search
    from pepstream.service.batch.sources import gather

    paths, databases = _paths("files", files), _paths("fasta", fasta)
    if not (paths and databases):
        raise InputError(f"nothing to search: `{'fasta' if paths else 'files'}` is empty")
    given = with_fragment_bin({setting_key(key): _plain(value) for key, value in settings.items() if value is not None})
    options = BatchOptions(
        databases,
        given,
        None if cache_dir is None else _path("cache_dir", cache_dir),
        threads=threads,
        dask=dask,
        project=_options(design, match_between_runs, normalise, impurities),
    )
    subject, runs = search_batch(gather(paths, None, ()), options)
    for problem in (problems := [run.problem for run in runs if run.problem]):
        log.warning("%s. The project holds all that could be read.", problem)
    return Project(subject, problems)


def open_project(
    runs: Names = (),
    data_dir: PathLike = DEFAULT_DATA_DIR,
    *,
    design: Paths = (),
    match_between_runs: bool = False,
    normalise: bool = True,
    impurities: PathLike | None = None,
    fdr: float | None = None,
    rescoring: str | None = None,
) -> Project:
    """Open one stored run or several, as `pepstream export` does. They are not searched again.

    A name may have `*` in it. Without any, the runs are the samples of the `design`. `fdr` and `rescoring` are those
    that the runs were searched with, unless they are given. The service may be running.

        >>> open_project("a").runs
        ['a']
        >>> project = open_project(design="samples.csv", match_between_runs=True)
        >>> list(project.amounts)
        ['protein_group', 'proteins', 'a', 'b']
    """
    options = _options(design, match_between_runs, normalise, impurities)
    final_pass = {key: value for key, value in {"fdr": fdr, "rescoring": rescoring}.items() if value is not None}
    store = Store(_path("data_dir", data_dir))
    return Project(stored.open_project(store, _names("runs", runs), options, final_pass))


def _options(design: Paths, match_between_runs: bool, normalise: bool, impurities: PathLike | None) -> ProjectOptions:
    for name, switch in {"match_between_runs": match_between_runs, "normalise": normalise}.items():
        if switch not in (True, False):
            raise InputError(f"`{name}` must be True or False, not {switch!r}")
    table = None if impurities is None else _path("impurities", impurities)
    return ProjectOptions(_paths("design", design), bool(match_between_runs), bool(normalise), table)


def _several(value: object) -> list[object]:
    if value is None:
        return []
    is_one = isinstance(value, str | bytes) or hasattr(value, "keys") or hasattr(value, "read")
    return list(value) if isinstance(value, Iterable) and not is_one else [value]


def _path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"`{name}` takes a path, and was given a {type(value).__name__}")
    return Path(value).expanduser()


def _paths(name: str, values: Paths) -> list[Path]:
    return [path for each in _several(values) for path in files_of(_path(name, each))]


def _names(name: str, values: Names) -> list[str]:
    for each in (names := _several(values)):
        if not isinstance(each, str):
            raise InputError(f"`{name}` takes names as text, and was given a {type(each).__name__}")
    return list(map(str, names))


def _plain(value: object) -> object:
    return list(value) if isinstance(value, tuple | set | range) else value


def _joined(pieces: Iterable[Table]) -> Table:
    tables = list(pieces)
    return {name: np.concatenate([table.pop(name) for table in tables]) for name in list(tables[0])}
