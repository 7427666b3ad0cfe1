"""The places that `eval`, `fit` and `sample` write to."""

import os
import re
import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spforth._programs import Program
from spforth.cli.shared import FILE, deliver, json_option, json_text, options, output_option
from spforth.text.errors import Error, ModelWarning, warn
from spforth.text.files import refuse_input, release_input, write_file

if TYPE_CHECKING:
    from spforth._model import Model
    from spforth._posterior import Posterior
    from spforth._result import Result

OF_A_RUN = re.compile(r"checkpoint\.json|summary\.json|chain\d+\.(log|.+\.trees)")  # in the folder of `sample -o`


def _named_paths(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> list[tuple[str, Path]]:
    pairs = [text.split("=", 1) if "=" in text else ["", text] for text in texts]
    if not all(path for _, path in pairs):
        raise click.BadParameter("give FILE or NAME=FILE")
    return [(name, Path(path)) for name, path in pairs]


showing_options = options(
    click.option(
        "--out-tree",
        "trees",
        multiple=True,
        callback=_named_paths,
        metavar="[NAME=]FILE",
        help="Write a tree as Newick or .nex, or draw it to .svg, .png or .pdf.",
    ),
    click.option("--report", "page", type=FILE, metavar="FILE.html", help="Write one page of tables and pictures."),
    json_option,
)
output_options = options(
    click.option("--sites", type=FILE, metavar="FILE", help="Write each site's log-likelihood and classes, as TSV."),
    click.option("--ancestors", type=FILE, metavar="FILE", help="Write the states at the inner nodes, as TSV."),
    showing_options,
    output_option,
)


@dataclass(frozen=True)
class Outputs:
    trees: list[tuple[str, Path]]
    page: Path | None
    as_json: bool
    sites: Path | None
    ancestors: Path | None
    output: Path | None
    heard: list[Warning] = field(default_factory=list)  # for the page

    @classmethod
    def taken_from(cls, settings: dict[str, Any]) -> "Outputs":
        return cls(*(settings.pop(name, None) for name in ("trees", "page", "as_json", "sites", "ancestors", "output")))

    def _files(self) -> Iterator[tuple[str, Path]]:
        named = [("--sites", self.sites), ("--ancestors", self.ancestors), *(("--out-tree", x) for _, x in self.trees)]
        for option, path in (*named, ("--report", self.page), ("-o", self.output)):
            if str(path) == "-" and option not in ("--sites", "-o"):
                raise click.UsageError(f"{option} needs a file; only -o takes - for standard output")
            if path and (option, str(path)) != ("-o", "-"):
                yield option, path

    def load(self, program: Program) -> "Model":
        """A place that cannot take the result is refused before the work, and not after it."""
        from spforth._trees import chosen_tree

        model = self._load(program, None)
        for name, _ in self.trees:
            chosen_tree(model._graph, name)
        return model

    def load_to_sample(self, program: Program, folder: Path | None, fixed: Collection[str]) -> "Model":
        from spforth._trees import chosen_summary, sampled_trees

        model = self._load(program, folder)
        for name, _ in self.trees:
            chosen_summary(sampled_trees(model._graph, fixed), name)
        return model

    def _load(self, program: Program, folder: Path | None) -> "Model":
        """The `folder` is a run's, which the run will make."""
        home = folder and os.path.realpath(folder)
        taken = {home: "-o"}
        for option, path in self._files():
            if os.path.realpath(path.parent) == home and OF_A_RUN.fullmatch(path.name):
                raise click.UsageError(f"{option} names {path}, which the run itself writes")
            if (place := os.path.realpath(path)) in taken:
                raise click.UsageError(f"{taken[place]} and {option} name the same file")
            taken[place] = option
        if self.page:
            if self.page.suffix.lower() not in (".html", ".htm", ""):
                raise click.UsageError(f"--report writes HTML, so its file cannot end in {self.page.suffix}")
            self._listen()
        model = program.load()
        if self.as_json and self.output and str(self.output) in program.supply.value_files:
            release_input(self.output)  # a result may follow on from the one before
        for _, path in self._files():
            if path.parent.exists() or os.path.realpath(path.parent) != home:
                _require_writable(path)
        return model

    def _listen(self) -> None:
        """Until `main` puts the handler back."""
        show = warnings.showwarning

        def keep(message: Warning | str, *details: Any, **more: Any) -> None:
            self.heard.append(message if isinstance(message, ModelWarning) else ModelWarning(str(message)))
            show(message, *details, **more)

        warnings.showwarning = keep

    def report(self, result: "Result") -> None:
        from spforth.cli.tables import result_table, site_table

        if not result._graph.variables:
            warn("the program defines no variables, so there is no model")
        if self.ancestors:
            result.save_ancestors(self.ancestors)
        if self.sites:
            if not result.site_log_likelihoods:
                warn(f"{self.sites} has no rows, as no alignment or sequence has a likelihood")
            write_file(self.sites, site_table(result))
        self.show(result)
        deliver(json_text(result.as_dict()) if self.as_json else result_table(result), self.output)

    def show(self, result: "Result | Posterior") -> None:
        """The page comes last, to have every warning."""
        for name, path in self.trees:
            result.save_tree(path, name)
        if self.page:
            result.save_report(self.page, warnings=self.heard)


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
