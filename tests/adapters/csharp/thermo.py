"""The names that Thermo's instrument API has for a scan's values, and scans in its terms."""

_BOTH = ["FirstMass", "LastMass", "MaxIT", "Polarity"]
_EXACTIVE = [*_BOTH, "IsolationRangeLow", "IsolationRangeHigh", "NCE", "Resolution", "AGC_Target"]
PARAMETERS = {
    "Tribrid": [
        *(*_BOTH, "ScanType", "Analyzer", "OrbitrapResolution", "AGCTarget", "FAIMS CV", "FAIMS Voltages"),
        *("PrecursorMass", "IsolationWidth", "ChargeStates", "ActivationType", "CollisionEnergy"),
    ],
    "Exploris": _EXACTIVE,
    "QExactive": [*_EXACTIVE, "NCE_NormCharge"],
}


def maps(line):
    """What the C# programs print: maps parted by tabs, each of NAME=VALUE parted by bars."""
    return [dict(pair.split("=") for pair in each.split("|")) for each in line.split("\t") if each]


def level_and_mz(values):
    if "ScanType" in values:
        stages = values["PrecursorMass"].split(";") if values["ScanType"] == "MSn" else []
        return len(stages) + 1, float(stages[0]) if stages else None
    centre = (float(values["IsolationRangeLow"]) + float(values["IsolationRangeHigh"])) / 2
    return (2, centre) if float(values["NCE"]) else (1, None)


def header_and_trailer(level, number, rt_s, injection_ms, mz, access_id):
    """The instrument knows neither the charge nor the parent of a custom scan."""
    header = f"MSOrder={level}|Scan={number}|StartTime={rt_s / 60}|InjectTime={injection_ms}|MassAnalyzer=FTMS"
    return header + (f"|PrecursorMass[0]={mz:.2f}" if mz else ""), f"Access Id:={access_id}|Charge State:=0"
