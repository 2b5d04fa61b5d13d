"""The formats' schemas, and the PSI's semantic rules for mzIdentML."""

import json
from functools import cache

import xmlschema
from lxml import etree
from psims.controlled_vocabulary import obo_cache
from psims.controlled_vocabulary.controlled_vocabulary import load_psims

from tests.support import shared

obo_cache.use_remote = False
vocabulary = cache(load_psims)


@cache
def schema(name):
    path = shared(f"formats/schemas/{name}")
    if name.startswith("mzIdentML"):
        return etree.XMLSchema(file=str(path))
    return xmlschema.XMLSchema11(str(path)) if name.startswith("pepXML") else json.loads(path.read_text("utf-8"))


@cache
def ancestors(accession):
    if accession.startswith("UNIMOD:"):
        return {"UNIMOD:0"}
    parents = vocabulary()[accession].parent() or []
    parents = [each.id for each in (parents if isinstance(parents, list) else [parents])]
    return set(parents).union(*map(ancestors, parents))


def broken_rules(document):
    """The ids of the MUST rules that an mzIdentML document breaks."""
    rules = etree.parse(shared("formats/schemas/mzIdentML-mapping_1.2.0.xml")).iter("CvMappingRule")
    musts = [rule for rule in rules if rule.get("requirementLevel") == "MUST"]
    assert len(musts) > 20
    return {rule.get("id") for rule in musts if not all(obeys(each, rule) for each in scope(document, rule))}


def scope(document, rule):
    """The rules spell elements as Java's fields, with a small first letter."""
    steps = rule.get("cvElementPath").removesuffix("/cvParam/@accession").split("/")[2:]
    return document.iterfind("/".join(f"{{*}}{step[0].upper()}{step[1:]}" for step in steps))


def obeys(element, rule):
    present, counts = [each.get("accession") for each in element.iterfind("{*}cvParam")], []
    for term in rule.iter("CvTerm"):
        wanted, itself, children = term.get("termAccession"), term.get("useTerm"), term.get("allowChildren")
        fitting = [(itself if each == wanted else wanted in ancestors(each) and children) == "true" for each in present]
        if sum(fitting) > 1 and term.get("isRepeatable") == "false":
            return False
        counts.append(any(fitting))
    return {"OR": any(counts), "AND": all(counts), "XOR": sum(counts) == 1}[rule.get("cvTermsCombinationLogic")]
