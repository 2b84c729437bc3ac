import argparse
from pathlib import Path

from netopt.cli import flags, terminal
from netopt.errors import InputError

SUMMARY = "turn a record into one HTML page, figure files or CSV"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("record", type=Path, metavar="RECORD", help="the folder that `run --out` wrote")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="the page (default: report.html in the record, unless --figures or --csv is given)",
    )
    parser.add_argument("--figures", type=Path, metavar="DIR", help="write each figure as a file")
    parser.add_argument(
        "--format", choices=("png", "svg", "pdf"), help="the format of the figure files (default: png)"
    )
    parser.add_argument("--csv", type=Path, metavar="FILE", help="write the estimates, by round and agent")
    parser.add_argument(
        "--coordinate",
        type=int,
        metavar="N",
        help="which coordinate of a vector run to show, from 0 (default: where agents differ most)",
    )
    flags.add_force(parser)


def execute(options: argparse.Namespace) -> int:
    from netopt.api.record import load_record
    from netopt.folders import check_free
    from netopt.records.layout import REPORT
    from netopt.report.outputs import figures, write_figures, write_report

    if options.format and not options.figures:
        raise InputError("--format: is the format of --figures DIR, which was not given")
    if options.figures and options.figures.is_file():
        raise InputError(f"{options.figures}: is a file; name a folder")
    if options.out and options.csv and options.out.resolve() == options.csv.resolve():
        raise InputError(f"{options.out}: is named by both --out and --csv")
    if options.out and options.out.suffix.lower() in (".pdf", ".png", ".svg", ".csv"):
        raise InputError(
            f"{options.out}: --out is an HTML page; for that format use --figures DIR or --csv FILE"
        )
    record, page = load_record(options.record), options.out
    if not (page or options.figures or options.csv):
        page = (record._stored.folder or options.record) / REPORT
    for path in filter(None, (page, options.csv)):
        check_free(path, options.force)
    if options.figures:
        drawn = figures(record, coordinate=options.coordinate)
        files = {options.figures / f"{name}.{options.format or 'png'}": drawn[name] for name in drawn}
        for warning in write_figures(files, options.force):
            terminal.complain(warning)
        _say(f"The figures are in {options.figures}: {', '.join(path.name for path in files)}")
    if page:
        write_report(record, page, options.force, coordinate=options.coordinate)
        _say(f"The report is in {page}")
    if options.csv:
        record.to_csv(options.csv, force=options.force)
        _say(f"The estimates are in {options.csv}")
    return terminal.HOLDS


def _say(line: str) -> None:
    print(terminal.printable(line))
