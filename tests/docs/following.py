"""Follows a page of the manual as its reader would: saves its files and types its commands, in their order.

A block with `title="NAME"` is a file to save. Each line of an `sh` or `bat` block is a command, and so is a line after
`$ ` in a `console` block, where the lines below it must be printed too, with any numbers. Services listen on free
loopback ports, whatever the page says, and the drive D: is a folder.
"""

import io
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from collections import deque
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

from pepstream.adapters.protocol import DEFAULT_ADDRESS
from pepstream.service.cli.main import build_parser, main
from tests.serving import FREE_PORTS, PATIENCE_S, Served, wait_until
from tests.support import ROOT

_INSTALLING = re.compile(r"(py|python3?) -m |pip |make |source |cd |\S+\\activate")  # tests/test_release.py installs
_EXTRAS = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"]
# The commands that go on until they are stopped, and what each prints once it is under way.
_LASTING = {"demo": "measuring ", "serve": "ready;", "review": "Ctrl-C", "follow": "following"}


@dataclass
class Step:
    text: str  # a command, or a file's name
    content: str | None = None  # of the file
    shown: tuple[str, ...] = ()  # what the command is said to print


def steps_of(page):
    for language, title, body in re.findall(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', page, re.DOTALL | re.MULTILINE):
        if title:
            yield Step(title, body)
        elif language in ("sh", "bat"):
            yield from map(Step, body.splitlines())
        elif language == "console":
            for command, *shown in map(str.splitlines, re.split(r"^\$ ", body, flags=re.MULTILINE)[1:]):
                yield Step(command, shown=tuple(line for line in shown if line.strip() not in ("", "...")))
        else:
            assert language == "csharp", f"nothing runs this block:\n{body}"  # tests/adapters/csharp builds that one


class Program(Served):
    """A command in a terminal of its own."""

    def __init__(self, arguments, log):
        self._log = log
        with log.open("wb") as file:
            command = [sys.executable, "-m", "pepstream.service", *arguments]
            self.process = subprocess.Popen(command, stdout=file, stderr=subprocess.STDOUT)

    @property
    def output(self):
        return self._log.read_text(encoding="utf-8", errors="replace")

    def wait_for(self, text):
        wait_until(lambda: text in self.output or self.process.poll() is not None)
        assert text in self.output, self.output

    def stop(self):
        self.process.terminate()
        try:
            self.process.wait(PATIENCE_S)
        finally:
            self.process.kill()


class Reader(ExitStack):
    """Works in the current folder. `stand_ins` are texts of the page, each with what is to take its place."""

    def __init__(self, page, stand_ins=()):
        super().__init__()
        self.steps = deque(steps_of((ROOT / page).read_text(encoding="utf-8")))
        self.service = None  # the latest `serve`, `demo` or `review`
        self._stand_ins = {"0.0.0.0": "127.0.0.1", "D:\\": "D/", "C:\\pepstream\\": "", **dict(stand_ins)}

    def through(self, text):
        """Take the steps up to the next that holds this text. Gives what that one printed, or its Program."""
        while text not in self.steps[0].text:
            self._take(self.steps.popleft())
        return self._take(self.steps.popleft())

    def only_parse(self, text):
        """For a next step that takes too long to run."""
        assert text in self.steps[0].text
        arguments = self._words(self.steps.popleft().text)[1:]
        build_parser(arguments[0]).parse_args(arguments)

    def _take(self, step):
        if step.content is not None:
            path = Path(self._words(step.text)[0])
            path.parent.mkdir(parents=True, exist_ok=True)
            return path.write_text(self._local(step.content), encoding="utf-8")
        if _INSTALLING.match(step.text):
            assert {name for names in re.findall(r"\[(.+?)]", step.text) for name in names.split(",")} <= set(_EXTRAS)
            return None
        done = self.type(step.text)
        printed = done.output if isinstance(done, Program) else done
        for line in step.shown:
            assert _shape(line) in map(_shape, printed.splitlines()), f"{line!r} is not in:\n{printed}"
        return done

    def type(self, command):
        program, *arguments = self._words(command)
        if program == "python":
            return _printed(lambda: runpy.run_path(arguments[0], run_name="__main__") and 0)
        assert Path(program).name == "pepstream", command
        if arguments[0] in ("replay", "follow", "gate") and "--to" not in arguments:
            arguments += ["--to", self.service.scans]
        if arguments[0] in _LASTING or "--hold" in arguments:
            return self._start(arguments)
        return _printed(lambda: main(arguments))

    def _start(self, arguments):
        name = arguments[0]
        if serves := name in ("demo", "serve", "review"):
            if self.service:
                self.service.stop()
            ports = {"http": FREE_PORTS["http"]} if name == "review" else FREE_PORTS
            arguments += [f"--{key}={value}" for key, value in ports.items()] + ["--no-browser"] * (name == "review")
        program = Program(arguments, Path(f"{name}.log").absolute())
        self.callback(program.stop)
        program.wait_for(_LASTING.get(name, ""))
        if serves:
            self.service, program.http = program, re.search(r"http://[\d.:]+", program.output)[0]
            program.scans = next(iter(re.findall(r"scans +(tcp://\S+)", program.output)), None)
        return program

    def _words(self, command):
        return shlex.split(self._local(command).replace("\\", "/"), comments=True)

    def _local(self, text):
        if self.service and self.service.scans:
            text = text.replace(DEFAULT_ADDRESS, self.service.scans).replace(
                "tcp://lab-server:5750", self.service.scans
            )
        for old, new in self._stand_ins.items():
            text = text.replace(old, new)
        assert set(re.findall(r"://([^:/\s]+)", text)) <= {"127.0.0.1"}, f"this would leave the computer: {text}"
        return text


def _printed(call):
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(output):
        code = call()
    assert code == 0, output.getvalue()
    return output.getvalue()


def _shape(line):
    return re.sub(r"[-+]?\d[\d,.]*(e[-+]\d+)?", "0", " ".join(line.split()))
