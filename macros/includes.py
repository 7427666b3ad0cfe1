"""Find the files that an `&include`, or a `load` in Scheme, names."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from spforth.text.errors import Error, blame, suggestion
from spforth.text.files import read_source
from spforth.text.limits import INCLUDES
from spforth.text.source import Origin, Source

LIBRARY = Path(__file__).parent / "library"
BRACES = re.compile(r"\{([^{}]*,[^{}]*)\}")
MOST_ALTERNATIVES = 10_000


class Includes:
    """Looks beside the including file, then along the include path, then in spforth's own library."""

    def __init__(self, main: Source, folders: Sequence[Path]) -> None:
        self.folders = [*folders, LIBRARY]
        self.open = [main]
        self.sources: dict[Path, Source] = {}

    def find(self, pattern: str, origin: Origin) -> list[Source]:
        with blame(origin):
            paths = [path for name in _alternatives(pattern) for path in self._matches(name, origin)]
            return [self._read(path) for path in paths]

    def find_scheme(self, name: str, callers: Sequence[Source]) -> Source:
        """The file that the last of these loads. Scheme computes the name, so it must not lead out of the folders."""
        roots = [Path(os.path.abspath(folder)) for folder in (callers[0].folder, *self.folders)]
        folders = [callers[-1].folder, callers[0].folder, *self.folders]
        paths = [Path(os.path.normpath(folder / (name + ending))) for folder in folders for ending in ("", ".scm")]
        inside = [path for path in paths if any(map(Path(os.path.abspath(path)).is_relative_to, roots))]
        if not (path := next(filter(os.path.isfile, inside), None)):
            raise Error(f"there is no file {name} in the program's folder or on the include path; -I adds a folder")
        if (source := self._read(path)) in callers[1:]:
            cycle = " -> ".join(outer.name for outer in [*callers[callers.index(source) :], source])
            raise Error(f"these files load each other in a cycle: {cycle}")
        INCLUDES.check(len(callers), "this load", None)
        return source

    def _read(self, path: Path) -> Source:
        if path not in self.sources:
            self.sources[path] = read_source(path)
        return self.sources[path]

    def _matches(self, pattern: str, origin: Origin) -> list[Path]:
        folders = [origin.source.folder, *self.folders]
        name = os.path.expanduser(pattern) if "\0" not in pattern else ""
        for folder in folders if name else []:
            if os.path.exists(folder / name):
                return [folder / name]
            if found := [n for n in glob.glob(name, root_dir=folder) if os.path.isfile(folder / n)]:
                return [folder / match for match in sorted(found)]
        nearby = [name for folder in folders for name in glob.glob("*", root_dir=folder)]
        hint = suggestion(pattern, nearby) or "a folder is added to the search with -I"
        raise Error(f"&include found no file {pattern}", hint=hint)

    @contextmanager
    def entering(self, source: Source, origin: Origin) -> Iterator[None]:
        names = [os.path.realpath(outer.name) for outer in self.open]
        if (name := os.path.realpath(source.name)) in names:
            cycle = " -> ".join(outer.name for outer in [*self.open[names.index(name) :], source])
            raise Error(f"these files include each other in a cycle: {cycle}", origin)
        INCLUDES.check(len(self.open), "this &include", origin)
        self.open.append(source)
        try:
            yield
        finally:
            self.open.pop()


def _alternatives(pattern: str) -> list[str]:
    """Spell out `{a,b}` as a shell does, in the order written."""
    waiting, done = [pattern], list[str]()
    while waiting:
        name = waiting.pop()
        if found := BRACES.search(name):
            waiting += [name[: found.start()] + c + name[found.end() :] for c in reversed(found[1].split(","))]
        else:
            done.append(name)
        if len(done) > MOST_ALTERNATIVES:
            raise Error(f"the braces in this &include name more than {MOST_ALTERNATIVES:,} files")
    return done
