"""The C# library and two programs that use it, compiled with Mono."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support import ROOT, program

SOURCE = ROOT / "adapters" / "csharp"


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("csharp")
    compile_(folder, "-target:library", "-out:Pepstream.dll", *SOURCE.glob("*.cs"))
    compile_(folder, "-out:Driver.exe", Path(__file__).with_name("Driver.cs"), *SOURCE.glob("*.cs"))  # for Session
    shutil.copy(SOURCE / "Pepstream.dll.config", folder / "Driver.exe.config")
    guide = (ROOT / "docs/guides/instrument.md").read_text(encoding="utf-8")
    (glue,) = re.findall(r"```csharp\n(.*?)```", guide, re.DOTALL)
    (folder / "Glue.cs").write_text(glue)
    compile_(folder, "-out:StandIn.exe", "-r:Pepstream.dll", Path(__file__).with_name("StandIn.cs"), "Glue.cs")
    shutil.copy(SOURCE / "Pepstream.dll.config", folder)
    return folder


def compile_(folder, *arguments):
    subprocess.run([program("mcs"), "-warnaserror", "-sdk:4.8", "-langversion:7", *arguments], cwd=folder, check=True)


class Driver:
    def __init__(self, process, spool):
        self.process, self.spool = process, spool

    def __call__(self, *words):
        print(*words, sep="\t", file=self.process.stdin, flush=True)
        return self.process.stdout.readline().removesuffix("\n")

    def open(self, run, address, spool_bytes=10**9, key=""):
        return self("open", run, address, self.spool, spool_bytes, key)

    def send(self, scan):
        header = f"MSOrder={scan.level}|Scan={scan.number}|StartTime={(scan.rt_s or 0) / 60}|MassAnalyzer=FTMS"
        trailer = ""
        if scan.precursor:
            header += f"|PrecursorMass[0]={scan.precursor.mz}"
            trailer = f"Charge State:={scan.precursor.charge}"
        peaks = ("|".join(map(repr, values.tolist())) for values in (scan.mz, scan.intensity))
        return int(self("send", header, trailer, *peaks))


def running(exe, tmp_path):
    command = [program("mono"), exe]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        yield Driver(process, tmp_path / "spool")
        process.kill()


@pytest.fixture
def driver(built, tmp_path):
    yield from running(built / "Driver.exe", tmp_path)


@pytest.fixture
def stand_in(built, tmp_path):
    yield from running(built / "StandIn.exe", tmp_path)
