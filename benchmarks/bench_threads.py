"""A large fit at the default numbers of BLAS threads, over its time on one thread."""

import os
import subprocess
import sys
from functools import partial

import thalweg
from harness import race, table
from large_fit import LargeFit


def seconds(**setting: str) -> float:
    plain = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    return float(subprocess.check_output([sys.executable, __file__, "fit"], env=plain | setting))


def main() -> None:
    rows = []
    for is_busy in (False, True):
        rival = subprocess.Popen([sys.executable, "-c", f"while {is_busy}: pass"])
        try:
            one, default = seconds(OPENBLAS_NUM_THREADS="1"), seconds()
            pools = seconds(OPENBLAS_NUM_THREADS=str(os.cpu_count()))
        finally:
            rival.kill()
        rows.append(["one core busy" if is_busy else "idle", one, default / one, pools / one])
    columns = ["machine", "one thread, s", "default settings", "two full pools"]
    table("20,000 residuals, 200 parameters", columns, rows)


if __name__ == "__main__":
    if sys.argv[1:]:
        p = LargeFit()
        print(race({"": partial(thalweg.least_squares, p.residuals, p.start, p.jacobian)}, 1)[""])
    else:
        main()
