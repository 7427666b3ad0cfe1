"""The places that `eval` and `fit` write to."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spforth._programs import Program
from spforth.cli.shared import FILE, deliver, json_option, json_text, options, output_option
from spforth.text.errors import Error, warn
from spforth.text.files import refuse_input, release_input, write_file

if TYPE_CHECKING:
    from spforth._model import Model
    from spforth._result import Result


def _named_paths(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> list[tuple[str, Path]]:
    pairs = [text.split("=", 1) if "=" in text else ["", text] for text in texts]
    if not all(path for _, path in pairs):
        raise click.BadParameter("give FILE or NAME=FILE")
    return [(name, Path(path)) for name, path in pairs]


output_options = options(
    click.option("--sites", type=FILE, metavar="FILE", help="Write each site's log-likelihood and classes, as TSV."),
    click.option("--ancestors", type=FILE, metavar="FILE", help="Write the states at the inner nodes, as TSV."),
    click.option(
        "--out-tree",
        "trees",
        multiple=True,
        callback=_named_paths,
        metavar="[NAME=]FILE",
        help="Write a tree as Newick, or to .nex as NEXUS with ages and rates.",
    ),
    json_option,
    output_option,
)


@dataclass(frozen=True)
class Outputs:
    sites: Path | None
    ancestors: Path | None
    trees: list[tuple[str, Path]]
    as_json: bool
    output: Path | None

    @classmethod
    def taken_from(cls, settings: dict[str, Any]) -> "Outputs":
        return cls(*(settings.pop(field.name) for field in fields(cls)))

    def _files(self) -> Iterator[tuple[str, Path]]:
        trees = (("--out-tree", path) for _, path in self.trees)
        for option, path in (("--sites", self.sites), ("--ancestors", self.ancestors), *trees, ("-o", self.output)):
            if str(path) == "-" and option in ("--ancestors", "--out-tree"):
                raise click.UsageError(f"{option} needs a file; only -o takes - for standard output")
            if path and (option, str(path)) != ("-o", "-"):
                yield option, path

    def load(self, program: Program) -> "Model":
        """A place that cannot take the result is refused before the work, and not after it."""
        from spforth._trees import chosen_tree

        taken: dict[str, str] = {}
        for option, path in self._files():
            if (place := os.path.realpath(path)) in taken:
                raise click.UsageError(f"{taken[place]} and {option} name the same file")
            taken[place] = option
        model = program.load()
        if self.as_json and self.output and str(self.output) in program.supply.value_files:
            release_input(self.output)  # a result may follow on from the one before
        for _, path in self._files():
            _require_writable(path)
        for name, _ in self.trees:
            chosen_tree(model._graph, name)
        return model

    def report(self, result: "Result") -> None:
        from spforth.cli.tables import result_table, site_table

        if not result._graph.variables:
            warn("the program defines no variables, so there is no model")
        if self.ancestors:
            result.save_ancestors(self.ancestors)
        for name, path in self.trees:
            result.save_tree(path, name)
        if self.sites:
            if not result.site_log_likelihoods:
                warn(f"{self.sites} has no rows, as no alignment or sequence has a likelihood")
            write_file(self.sites, site_table(result))
        deliver(json_text(result.as_dict()) if self.as_json else result_table(result), self.output)


def _require_writable(path: Path) -> None:
    refuse_input(path)
    folder = Path(os.path.realpath(path)).parent
    is_device = path.exists() and (not path.is_file() or str(path.parent) in ("/dev", "/dev/fd"))
    for is_wrong, cause in (
        (not path.parent.is_dir(), f"there is no folder {path.parent}"),
        (path.is_dir(), "it is a directory"),
        (path.exists() and not os.access(path, os.W_OK), "the file is read-only"),
        (not is_device and not os.access(folder, os.W_OK), f"no file can be made in {folder}"),
    ):
        if is_wrong:
            raise Error(f"cannot write {path}: {cause}")
