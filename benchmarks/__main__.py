"""`python -m benchmarks [CASE ...]` runs each case in a fresh process and prints one table."""

import os
import platform
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from benchmarks.results import Result, run_case

CASES = (
    "throughput",
    "lateness",
    "hung_device",
    "overnight",
    "disk",
    "ingest",
    "one_tag",
    "trend",
    "export_memory",
    "mpc",
    "nmpc",
    "study",
    "scaling",
    "calculated",
    "soak",
)
_VERDICTS = {True: "met", False: "MISSED", None: ""}


def main(names: list[str]) -> int:
    if unknown := set(names) - set(CASES):
        print(
            f"no case named {', '.join(unknown)}; choose from {', '.join(CASES)}", file=sys.stderr
        )
        return 2
    results: list[Result] = []
    for name in names or CASES:
        print(f"{name} ...", file=sys.stderr, flush=True)
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            try:
                results += process.submit(run_case, name).result()
            except Exception as error:
                results.append(Result(name, f"failed: {error!r}", met=False))

    machine = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"
    print(f"{machine}, Python {platform.python_version()}\n")
    print("| Case | Measured | Target | | Detail |\n|---|---|---|---|---|")
    for each in results:
        cells = (each.case, each.measured, each.target, _VERDICTS[each.met], each.detail)
        print(f"| {' | '.join(cells)} |")
    return int(any(each.met is False for each in results))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
