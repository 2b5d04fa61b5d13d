"""The [feedback] table of the config file: which policies are on, and with what options."""

import runpy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, is_dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, Self

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.feedback.policies.carry_over import CarryOver
from pepstream.engine.feedback.policies.close_out import CloseOut
from pepstream.engine.feedback.policies.earlier_runs import EarlierRuns
from pepstream.engine.feedback.policies.exclude import Exclude
from pepstream.engine.feedback.policies.include import Include
from pepstream.engine.feedback.policies.ms3 import Ms3
from pepstream.engine.feedback.policies.retry import Retry
from pepstream.engine.feedback.policies.schedule import Schedule
from pepstream.engine.feedback.policies.second_peptide import SecondPeptide
from pepstream.engine.feedback.policies.triage import Triage
from pepstream.engine.feedback.policy import Policy
from pepstream.engine.feedback.preparation import ListReader, Setup
from pepstream.engine.settings import Settings
from pepstream.engine.text.options import parse_options, setting_key, unknown_key

# Policies are asked in this order, and a user's own after them.
POLICIES: dict[str, type[Policy]] = {
    policy.name: policy
    for policy in (Exclude, Ms3, Retry, Include, EarlierRuns, CarryOver, SecondPeptide, CloseOut, Triage, Schedule)
}


@dataclass(frozen=True)
class PolicyConfig:
    """Checked and prepared once for a database and its settings; every run makes its policies from it."""

    policies: tuple[tuple[type[Policy], Any], ...]
    setup: Setup
    carries_over: bool  # what the function of that name said of the table

    @classmethod
    def parse(
        cls,
        table: Mapping[str, Any],
        settings: Settings,
        proteome: Proteome,
        folder: Path = Path(),
        read_list: ListReader | None = None,
    ) -> Self:
        """Paths are relative to `folder`. `read_list` reads the instruments' mass lists, for targets."""
        setup = Setup(settings, proteome, folder, read_list)
        policies = []
        for name, keys in _switched_on(table):
            policy = POLICIES.get(name) or _load(name, str(keys.pop("class")), setup)
            policies.append((policy, _prepared(policy, keys, setup)))
        return cls(tuple(policies), setup, carries_over(table))


def check_table(table: Mapping[str, Any]) -> None:
    """Refuse what is plainly wrong without a database, which may take minutes to index."""
    for name, keys in _switched_on(table):
        if name in POLICIES:
            parse_options(POLICIES[name].Options, keys, f"[feedback.{name}]")


def carries_over(table: Mapping[str, Any]) -> bool:
    """Whether earlier runs of a sample are worth loading. The service asks before it has a database."""
    return any(name in (EarlierRuns.name, CarryOver.name) for name, _ in _switched_on(table))


def _switched_on(table: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each policy's name and options."""
    given = {**dict.fromkeys(POLICIES, False), "exclude": True, **{setting_key(k): v for k, v in table.items()}}
    if given[EarlierRuns.name] is not False and given[CarryOver.name] is not False:
        if given[EarlierRuns.name] != given[CarryOver.name]:
            raise InputError(f"[feedback] {CarryOver.name} is another name for {EarlierRuns.name}: give only one")
        given[CarryOver.name] = False
    schedule, carried = given[Schedule.name], any(given[each.name] is not False for each in (EarlierRuns, CarryOver))
    if carried and isinstance(schedule, Mapping) and schedule.get("aim") == "batch":
        raise InputError(f"[feedback] {EarlierRuns.name} excludes the very peptides that the aim batch is to repeat")
    for name, value in given.items():
        keys = dict(value) if isinstance(value, Mapping) else {}
        if name not in POLICIES and "class" not in keys:
            raise InputError(
                f"[feedback]: {unknown_key(name, POLICIES, 'policy name')} (your own policy needs a class)"
            )
        if not isinstance(value, Mapping | bool):
            raise InputError(f"[feedback] {name} must be true, false or a table of its own, not {value!r}")
        if value is not False:
            yield name, keys


def _prepared(policy: type[Policy], keys: Mapping[str, Any], setup: Setup) -> Any:
    """What each run's instance of the policy is given as its options."""
    where, options = f"[feedback.{policy.name}]", None
    try:
        options = parse_options(policy.Options, keys, where)
        prepared = policy.prepare(options, setup)
    except InputError as error:
        raise (error if options is None else InputError(f"{where} {error}")) from None
    except (Exception, SystemExit) as error:
        if policy in POLICIES.values():
            raise
        raise InputError(f"{where} {policy.__name__} cannot be prepared: {type(error).__name__}: {error}") from None
    return options if prepared is None else prepared


def _load(name: str, reference: str, setup: Setup) -> type[Policy]:
    """A user's policy, from `file.py:Class` or `package.module:Class`. It goes by the name of its table."""
    source, _, class_name = reference.rpartition(":")
    where = f"[feedback.{name}] class = {reference!r}"
    if not source:
        raise InputError(f"{where}: write it as file.py:Class or package.module:Class")
    try:
        found = runpy.run_path(str(setup.path(source))) if source.endswith(".py") else vars(import_module(source))
    except (Exception, SystemExit) as error:
        raise InputError(f"{where}: cannot load {source}: {type(error).__name__}: {error}") from None
    policy = found.get(class_name)
    if not (isinstance(policy, type) and issubclass(policy, Policy) and is_dataclass(policy.Options)):
        raise InputError(f"{where}: {source} has no subclass of Policy named {class_name} whose Options is a dataclass")
    return type(class_name, (policy,), {"name": name})
