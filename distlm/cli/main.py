"""The command line's arguments and exit codes. It imports nothing heavy, so help is instant."""

import argparse
import gc
import signal
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from distlm.api.display import discard, tell
from distlm.core.errors import DistlmError
from distlm.core.text import printable
from distlm.core.version import __version__
from distlm.engines.paper import methods
from distlm.metrics import REGISTRY

_EXPORT_FORMATS = (
    *("tsv", "csv", "mmseqs", "representatives", "clstr", "uc"),
    *("counts", "domains", "unique"),
)


def program() -> NoReturn:
    """`main` as a whole process."""
    # A scheduler stops a job with SIGTERM, which deserves the same tidying up as Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Most objects come from imports and live to the end, so collecting them only costs time.
    gc.set_threshold(100_000)
    code = main()
    gc.freeze()
    sys.exit(code)


def main(arguments: Sequence[str] | None = None) -> int:
    options = vars(_parser().parse_args(arguments))
    try:
        from distlm.cli import commands

        commands.run(options.pop("command"), options)
        sys.stdout.flush()
    except DistlmError as error:
        tell(f"distlm: {error}")
        return error.exit_code
    except KeyboardInterrupt:
        tell("distlm: interrupted. The same command continues from its checkpoint, if it has one.")
        return 1
    except BrokenPipeError:
        # The reader, such as `head`, has all that it wants.
        discard(sys.stdout)
    return 0


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today could become ambiguous with the next flag.
        super().__init__(**options, allow_abbrev=False, argument_default=argparse.SUPPRESS)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {printable(message)}. See '{self.prog} --help'.\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="distlm", description="Cluster sequences, vectors or text.")
    parser.add_argument("--version", action="version", version=f"distlm {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, about: str, reads_run: bool = True) -> Any:
        child = commands.add_parser(name, help=about, description=f"{about.capitalize()}.")
        if reads_run:
            child.add_argument("run", metavar="OUT", help="a finished run")
            child.add_argument("--level", type=int, metavar="K", help="its level of K clusters")
        return child

    cluster = command("cluster", "cluster sequences, vectors or text", reads_run=False)
    cluster.add_argument("-k", type=_k, help="the number of clusters (default: auto)")
    _output(cluster, "OUT")
    _clustering(cluster)
    _reading(cluster)
    _running(cluster)

    score = command("score", "compare a run with known classes")
    score.add_argument("truth", metavar="TRUTH", help="id, tab, class on each line; or another run")
    _json(score)

    assign = command("assign", "label new data with a run's clusters")
    update = command("update", "add records to a run, and keep every cluster's number")
    _checkpoints(update)
    for child in (assign, update):
        _output(child, "NEW_OUT")
        child.add_argument("--metric", help="module:name, if the run was made with your own metric")
        _reading(child)
        _running(child)

    describe = command("describe", "say what each cluster of a run is")
    add = describe.add_mutually_exclusive_group().add_argument
    add("--cluster", type=int, metavar="N", help="all about this one cluster")
    add("--domains", action="store_true", help="only the families of domains")
    _json(describe)

    export = command("export", "write a run's labels as text, or its input without the duplicates")
    export.add_argument("--format", choices=_EXPORT_FORMATS, help="default: tsv")
    export.add_argument("--accessions", action="store_true", help="sp|P00000|X_HUMAN as P00000")
    export.add_argument("-o", "--out", metavar="FILE", help="default: standard output")
    unique = export.add_argument_group("for the folder of --format unique").add_argument
    unique("--input", dest="data", nargs="+", metavar="INPUT", help="if it has moved since the run")
    unique("--overwrite", action="store_true", help="replace the export of another run")
    _running(export)

    report = command("report", "write one HTML page about a run")
    report.add_argument("-o", "--out", metavar="FILE", help="default: OUT/report.html")

    diagnose = command("diagnose", "test how well a metric separates classes", reads_run=False)
    diagnose.add_argument("--truth", required=True, help="id, tab, class on each line; or a run")
    diagnose.add_argument("--samples", type=int, metavar="N", help="points a class (default: 25)")
    diagnose.add_argument("--plot", metavar="FILE", help="draw the result: .png, .svg or .pdf")
    _metric_and_seed(diagnose)
    _json(diagnose)
    _reading(diagnose)
    _running(diagnose)

    for child in commands.choices.values():
        _storage(child)
    return parser


def _k(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a whole number or auto, not {text!r}") from None


def _pair(text: str) -> list[str]:
    if "=" not in text:
        raise argparse.ArgumentTypeError("must be KEY=VALUE")
    return text.split("=", 1)


def _json(parser: Any) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def _checkpoints(parser: Any) -> None:
    about = "the time between checkpoints (default: 30)"
    parser.add_argument("--checkpoint-seconds", type=float, metavar="S", help=about)


def _output(parser: Any, name: str) -> None:
    parser.add_argument("-o", "--out", required=True, metavar=name, help="a folder or URL")
    parser.add_argument("--overwrite", action="store_true", help=f"replace another run in {name}")
    about = "the text of examples and keywords (default: the obvious column, or FASTA headers)"
    parser.add_argument("--describe-by", metavar="COLUMN|none", help=about)


def _metric_and_seed(parser: Any) -> None:
    names = ", ".join(REGISTRY)
    parser.add_argument("--metric", help=f"{names}, or module:name (default: by the data)")
    parser.add_argument("--seed", type=int, help="of all random choices (default: 0)")


def _clustering(parser: Any) -> None:
    group = parser.add_argument_group("clustering")
    add = group.add_argument
    _metric_and_seed(group)
    add(
        "--method",
        metavar="|".join(methods.REGISTRY),
        help="how to group landmarks (default: auto)",
    )
    add("--landmarks", type=int, metavar="N", help="one query each (default: by k, n and metric)")
    about = "records of smaller clusters get -1 (default: 2 for protein families with no k, else 1)"
    add("--min-cluster-size", type=int, metavar="N", help=about)
    add("--outliers", action="store_true", help="records far from all clusters get -1")
    add("--domains", action="store_true", help="also find the domains within proteins")
    add("--keep-distances", action="store_true", help="store the queries' answers, for --reuse")
    add("--reuse", metavar="RUN", help="cut again with the landmarks and answers that RUN kept")
    _checkpoints(group)

    add = parser.add_argument_group("representatives within a threshold, with no -k").add_argument
    add("--identity", metavar="P", help="of aligned sequences, such as 0.97, 97 or 97%%")
    add("--coverage", metavar="C", help="the member's least aligned share (default: 0.8)")
    add("--radius", type=float, metavar="R", help="a distance, in the metric's own units")
    add("--recall", metavar="P", help="with --radius: find only this share, far faster, e.g. 0.99")
    about = "which records may represent first (default: length with --identity, else by the seed)"
    add("--order", choices=("length", "abundance", "input"), help=about)

    add = parser.add_argument_group("the paper's parameters").add_argument
    add("--q", type=int, help="a landmark is one of the q furthest points (default: 2n/k)")
    add("--s-min", type=int, help="points that make a ball active")
    add("--n-prime", type=int, help="points that the balls must cover")
    add("--alpha", type=float, help="with --epsilon and --delta, set all by Theorem 1")
    add("--epsilon", type=float, help="the error to stay within")
    add("--delta", type=float, help="the chance of failure")


def _reading(parser: Any) -> None:
    parser.add_argument("data", nargs="+", metavar="INPUT", help="a file, folder, glob, URL or -")
    add = parser.add_argument_group("input").add_argument
    add("--id-column", metavar="C", help="the column of ids (default: the obvious one)")
    add("--columns", metavar="C,...", type=lambda text: text.split(","), help="the columns of data")
    add("--on-invalid", metavar="error|skip", help="skip gives bad records -1 (default: error)")
    add("--file-order", metavar="sorted|given|numeric", help="of the rows (default: sorted)")


def _running(parser: Any) -> None:
    add = parser.add_argument_group("where to run (the labels never depend on these)").add_argument
    add("--backend", metavar="auto|local|ray", help="auto uses Ray if there is a cluster")
    add("--address", metavar="A", help="a Ray cluster to join (default: RAY_ADDRESS)")
    add("--shards", type=int, metavar="N", help="default: by the CPUs and the data's size")
    about = "for each machine, such as 8G; the rest spills to disk (default: 85%% of what is free)"
    add("--memory", metavar="SIZE", help=about)
    add("--scratch", metavar="FOLDER", help="where to spill (default: the temporary folder)")
    add("--placement-timeout", type=float, metavar="S", help="the wait for CPUs (default: 300)")
    add("--quiet", action="store_true", help="show only warnings and errors")


def _storage(parser: Any) -> None:
    add = parser.add_argument_group("object stores").add_argument
    add("--endpoint-url", metavar="URL", help="an S3-compatible store")
    add("--profile", metavar="NAME", help="a profile in ~/.aws")
    add("--anonymous", action="store_true", help="for a public bucket")
    add("--storage-option", type=_pair, action="append", metavar="KEY=VALUE", help="for fsspec")
