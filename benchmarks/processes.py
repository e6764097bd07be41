"""Measures the time and the peak memory of whole processes."""

import json
import os
import sys
import tempfile
import time
from collections.abc import Sequence
from subprocess import DEVNULL
from typing import IO, Any, NamedTuple

import psutil


class Cost(NamedTuple):
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.megabytes:,.0f} MB"


class Run(NamedTuple):
    cost: Cost
    summary: dict[str, Any]
    """The JSON that the process printed."""


def measure(
    arguments: Sequence[object], output: IO[bytes] | None = None, **environment: str
) -> Cost:
    """Runs a module. Memory is the peak resident size, sampled every 50 ms."""
    command = [sys.executable, "-m", *map(str, arguments)]
    started = time.perf_counter()
    peak = 0
    environment["PYTHONDONTWRITEBYTECODE"] = ""  # an installed package has its bytecode
    process = psutil.Popen(command, env=os.environ | environment, stdout=output or DEVNULL)
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.05)
    if process.returncode:
        raise SystemExit(f"{arguments[0]} ended with status {process.returncode}")
    return Cost(time.perf_counter() - started, peak / 1e6)


def printed(*arguments: object, **environment: str) -> Run:
    """Runs a module that prints JSON, and returns that too."""
    with tempfile.TemporaryFile() as output:
        cost = measure(arguments, output, **environment)
        output.seek(0)
        return Run(cost, json.load(output))


def command(*words: object, **environment: str) -> Run:
    """Runs a command of graphsketch, and returns its summary too."""
    return printed("beam_graphsketch", *words, "--json", **environment)
