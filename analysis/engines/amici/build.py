"""Compiling a model with AMICI, in a process of its own and once for each content.

A separate process keeps the compiler's output out of the terminal, and lets other work go on.
"""

import hashlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO

import libsbml

from epistrata.base.cache import building, cache_entry, is_built
from epistrata.base.errors import EpistrataError

from ..compiler import build_path, failure_cause, find_compiler
from ..protocol import Model

PREFIX, OBSERVED_PREFIX = "sbml_", "observed_"
"""AMICI makes C++ names of ids, and fails on those that it or C++ uses. So each gets a prefix."""

_ORDER_FILE = "order.json"
_CORE_VARIABLES = ("AMICI_PARALLEL_COMPILE", "CMAKE_BUILD_PARALLEL_LEVEL")

# Where an id begins: in a formula, or in an attribute that gives or names one. Units are spared.
_BEFORE_ID = re.compile(
    r"<unitDefinition [^>]*>|(<ci(?: [^>]*)?>\s*|\s(?:id|variable|symbol|species|compartment|"
    r'outside|conversionFactor)=")'
)


class Build:
    """The compiled form of one model, in the cache."""

    def __init__(self, model: Model, observed: Sequence[str], cores: int | None = None) -> None:
        order = {"sbml": model.sbml, "free": sorted(model.free), "observed": sorted(observed)}
        self._order, self._cores = json.dumps(order), cores or os.cpu_count()
        toolchain = [version("amici"), sysconfig.get_config_var("SOABI"), sys.prefix, PREFIX]
        key = hashlib.sha256(json.dumps([order, toolchain]).encode()).hexdigest()[:20]
        self.folder = cache_entry("amici", f"model_{key}", is_built)
        self._seen_whole = False

    @property
    def finished(self) -> bool:
        self._seen_whole = self._seen_whole or is_built(self.folder)
        return self._seen_whole

    def run(self) -> None:
        with self.in_background():
            pass

    @contextmanager
    def in_background(self) -> Iterator[None]:
        """Compile during the block, and wait at its end. An error in the block stops the build."""
        if self.finished:
            yield
            return
        find_compiler()
        with tempfile.TemporaryDirectory(
            prefix="epistrata-build-", dir=_plain_place(), ignore_cleanup_errors=True
        ) as scratch:
            log = Path(scratch, "log")
            Path(scratch, _ORDER_FILE).write_text(self._order)
            with log.open("wb") as output, self._start(scratch, output) as process:
                try:
                    yield
                    process.wait()
                finally:
                    if process.poll() is None:
                        _stop_group(process.pid)
            if not self.finished:
                raise self._failure(log.read_text(errors="replace"))

    def _start(self, scratch: str, output: BinaryIO) -> subprocess.Popen[bytes]:
        cores = dict.fromkeys(_CORE_VARIABLES, str(self._cores))
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, scratch, str(self.folder)],
            env={**os.environ, **cores, "PATH": build_path(), "TMPDIR": scratch},
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )

    def _failure(self, output: str) -> EpistrataError:
        error = f"AMICI could not build the model: {failure_cause(output).replace(PREFIX, '')}"
        with suppress(OSError):
            log = self.folder.with_suffix(f".{uuid.uuid4().hex[:8]}.log")
            log.write_text(output)
            error += f"\nThe whole output is in {log}."
        return EpistrataError(error)


def _plain_place() -> str:
    """CMake and SWIG stumble over spaces, quotes and accents in the path where they work."""
    places = [tempfile.gettempdir(), "/tmp", "/var/tmp"]
    usable = (p for p in places if re.fullmatch(r"[\w/.-]+", p, re.ASCII) and os.access(p, os.W_OK))
    return next(usable, places[0])


def _stop_group(leader: int) -> None:
    """Ninja passes this signal on to its compilers, which have process groups of their own."""
    with suppress(ProcessLookupError):
        os.killpg(leader, signal.SIGTERM)


def _stop_when_orphaned(scratch: Path) -> None:
    """The pipe closes when the command dies, however it does."""
    os.read(sys.stdin.fileno(), 1)
    shutil.rmtree(scratch, ignore_errors=True)
    _stop_group(os.getpid())


def _compile(order: dict[str, Any], folder: Path) -> None:
    from amici.importers.sbml import SbmlImporter
    from amici.importers.utils import MeasurementChannel

    document = libsbml.readSBMLFromString(order["sbml"])
    # An event that assigns nothing would lengthen the build, and our tolerances need none.
    events = document.getModel().getListOfEvents()
    for n in reversed([n for n, event in enumerate(events) if not event.getNumEventAssignments()]):
        events.remove(n)
    # libSBML's own text has one spelling for each attribute.
    text = libsbml.writeSBMLToString(document)
    renamed = _BEFORE_ID.sub(lambda found: found[0] + PREFIX * bool(found[1]), text)
    importer = SbmlImporter(renamed, from_file=False)
    sbml = importer.sbml_model
    fixed = [
        parameter.getId()
        for parameter in sbml.getListOfParameters()
        if parameter.getConstant()
        and parameter.getId().removeprefix(PREFIX) not in order["free"]
        and sbml.getInitialAssignment(parameter.getId()) is None
    ]
    importer.sbml2amici(
        folder.name,
        folder,
        fixed_parameters=fixed,
        observation_model=[
            MeasurementChannel(id_=OBSERVED_PREFIX + PREFIX + quantity, formula=PREFIX + quantity)
            for quantity in order["observed"]
        ],
        # Both take minutes on a model of this size, and gain nothing.
        simplify=None,
        compute_conservation_laws=False,
    )


def _build(scratch: Path, folder: Path) -> None:
    threading.Thread(target=_stop_when_orphaned, args=(scratch,), daemon=True).start()
    with building(folder) as needed:
        if needed:
            _compile(json.loads((scratch / _ORDER_FILE).read_text()), scratch / folder.name)
            # The package alone is needed, without the sources and the objects.
            package = scratch / folder.name / folder.name
            shutil.copytree(package, folder / folder.name, ignore=shutil.ignore_patterns("*.pyc"))


if __name__ == "__main__":
    _build(*map(Path, sys.argv[1:]))
