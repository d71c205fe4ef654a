"""Run the benchmarks: all of them, or those named, as in `make bench ARGS="least_squares"`."""

import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

HERE = Path(__file__).resolve().parent
PEERS = ("numpy", "scipy", "highspy", "daqp", "piqp", "nlopt", "cma", "numba", "lmfit", "iminuit")


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.split(":")[1].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor())


def main() -> int:
    known = {path.stem.removeprefix("bench_"): path for path in sorted(HERE.glob("bench_*.py"))}
    names = sys.argv[1:] or list(known)
    if unknown := set(names) - set(known):
        sys.exit(f"No benchmark is named {', '.join(unknown)}. There are: {', '.join(known)}.")
    print(f"{processor()}, {os.cpu_count()} cores; Python {platform.python_version()};")
    print(", ".join(f"{peer} {version(peer)}" for peer in PEERS), flush=True)

    # The problem sets are those of the tests. By default every rival gets one BLAS thread.
    search = os.pathsep.join([os.environ.get("PYTHONPATH", ""), str(HERE.parent / "tests")])
    environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": search}
    runs = [subprocess.run([sys.executable, known[name]], env=environment) for name in names]
    return int(any(run.returncode for run in runs))


if __name__ == "__main__":
    sys.exit(main())
