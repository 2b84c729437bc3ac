"""python -m tests.virtual COUNT [FIRST]: runs that many seeds, on every core, and prints those that fail."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor

from tests.virtual.seeds import run_seed


def failure_of(seed):
    try:
        run_seed(seed)
    except AssertionError as error:
        return str(error)
    return None


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.virtual")
    parser.add_argument("count", type=int)
    parser.add_argument("first", type=int, nargs="?", default=0)
    options = parser.parse_args()
    if options.count == 1:
        return run_seed(options.first)  # with its traceback
    failed = 0
    with ProcessPoolExecutor() as pool:
        for failure in pool.map(
            failure_of, range(options.first, options.first + options.count), chunksize=10
        ):
            if failure:
                failed += 1
                print(failure, flush=True)
    print(f"{options.count - failed} passed, {failed} failed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
