"""`make fuzz`: gives each parser damaged input for a time, and prints the shortest case of each fault."""

import argparse
import sys
import time
import traceback

from tests.fuzz.mutation import mutations
from tests.fuzz.targets import TARGETS

_SLOWEST_SECONDS = 2


def fuzz(name, seconds, seed):
    parse, samples = TARGETS[name]
    faults, tried = {}, 0
    end = time.process_time() + seconds
    for data in mutations(samples, seed):
        if (began := time.process_time()) > end:
            break
        tried += 1
        try:
            parse(data)
            assert time.process_time() - began < _SLOWEST_SECONDS, "too slow"
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            fault = f"{type(error).__name__} at {frame.filename}:{frame.lineno}"
            faults[fault] = min(faults.get(fault, data), data, key=len)
    print(f"{name}: {tried:,} inputs, {len(faults)} faults", flush=True)
    for fault, data in faults.items():
        print(f"  {fault}\n    {data!r}")
    return len(faults)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parsers", nargs="*", help=f"of {', '.join(TARGETS)}; all by default")
    parser.add_argument("--seconds", type=float, default=30, help="of processor time for each")
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    if unknown := set(given.parsers) - TARGETS.keys():
        parser.error(f"no parser is called {', '.join(sorted(unknown))}")
    sys.exit(any([fuzz(name, given.seconds, given.seed) for name in given.parsers or TARGETS]))  # noqa: C419
