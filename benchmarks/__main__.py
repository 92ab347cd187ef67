"""The command line that all suites share."""

import argparse
import os
from contextlib import ExitStack
from pathlib import Path

from joblib import parallel_config

from .harness.runner import Options, run_jobs
from .problems import datasets
from .suites import SUITES


def _positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    about = [f"{name:12} {suite.__doc__}" for name, suite in SUITES.items()]
    about += ["all          Every suite.", "report       Redraw the tables and figures in docs/."]
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        epilog="\n".join(about),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("suite", choices=[*SUITES, "all", "report"], nargs="?", default="all")
    parser.add_argument("--system", nargs="+", default=[], help="only these systems")
    parser.add_argument(
        "--seeds", type=_positive, help="how many seeds (default: the published number)"
    )
    parser.add_argument("--jobs", type=int, default=1, help="joblib workers; timed suites use one")
    parser.add_argument("--dask", metavar="ADDRESS", help="run the jobs on this Dask scheduler")
    parser.add_argument(
        "--quick", action="store_true", help="small problems, to check that it runs"
    )
    parser.add_argument(
        "--output", type=Path, default=Path("build/benchmarks"), help="folder for raw results"
    )
    parser.add_argument(
        "--fresh", action="store_true", help="redo jobs that the folder already has"
    )
    parser.add_argument(
        "--ours", action="store_true", help="redo the default's rows, and keep the other methods'"
    )
    parser.add_argument(
        "--data", type=Path, help="folder with the third-party data (default: download)"
    )
    return parser


def main(argv: list[str] | None = None) -> None:
    parser = _parser()
    arguments = parser.parse_args(argv)
    if arguments.suite == "report":
        from .harness.report import write_report

        return write_report()
    if arguments.data:
        os.environ[datasets.FOLDER_VARIABLE] = str(arguments.data.resolve())
    suites = SUITES if arguments.suite == "all" else {arguments.suite: SUITES[arguments.suite]}
    known = {name.lower() for suite in suites.values() for name in suite.SYSTEMS}
    if unknown := [name for name in arguments.system if name.lower() not in known]:
        parser.error(f"unknown system {unknown[0]!r}; choose from {', '.join(sorted(known))}")
    options = Options(arguments.quick, arguments.seeds, tuple(arguments.system))
    for name, suite in suites.items():
        if not (jobs := suite.jobs(options)):
            continue
        path = arguments.output / f"{name}{'-quick' if options.quick else ''}.csv"
        with ExitStack() as stack:
            n_jobs = 1 if suite.TIMED else arguments.jobs
            if arguments.dask and not suite.TIMED:
                from distributed import Client

                stack.enter_context(Client(arguments.dask))
                stack.enter_context(parallel_config(backend="dask"))
                n_jobs = -1
            frame = run_jobs(jobs, path, n_jobs, arguments.fresh or options.quick, arguments.ours)
        for title, table in suite.tables(frame).items():
            print(f"\n{title}\n\n{table}")
    return None


if __name__ == "__main__":
    main()
