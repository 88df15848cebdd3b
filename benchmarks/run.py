"""Run the benchmarks, and print Markdown that names the hardware and versions. Use an idle machine.

    python benchmarks/run.py                        # all; needs the extra "bench"
    python benchmarks/run.py races scale --seed 1
    python benchmarks/races.py deblur               # a part of one

The exit status is 1 if any misses its target or fails. The last three take neither --seed nor --cpu.
"""

import os
import platform
import subprocess
import sys
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from measuring import header, options, row


class Benchmark(NamedTuple):
    title: str
    needs: tuple[str, ...] = ()
    takes_options: bool = True
    prints_markdown: bool = True


BENCHMARKS = {
    "races": Benchmark("Races at equal accuracy", ("celer", "skglm", "sklearn", "spgl1")),
    "workloads": Benchmark("Switching from PyLops"),
    "applications": Benchmark(
        "The plugins against specialists", ("sigpy", "skimage", "l1ops_imaging", "l1ops_seismic")
    ),
    "choosing": Benchmark(
        "Grids, many problems and the choice of lam", ("celer", "skglm", "sklearn", "spgl1")
    ),
    "active-set": Benchmark("AS-FISTA against FISTA"),
    "root-finders": Benchmark("Root finders of the level-set method"),
    "total-variation": Benchmark("Total variation", ("skimage",)),
    "ill-conditioned": Benchmark("Ill-conditioned problems", ("cvxpy", "condat_tv")),
    "scale": Benchmark("Scale"),
    "startup": Benchmark("Start-up"),
    "auto-sweep": Benchmark("`auto` against the named methods", takes_options=False, prints_markdown=False),
    "denoising": Benchmark("Denoising", ("skimage",), takes_options=False),
    "distributed": Benchmark("MPI", ("l1ops_mpi",), takes_options=False),
}
PACKAGES = ["l1ops", "numpy", "scipy", "numba", "pylops", "PyWavelets"]
PACKAGES += [
    "celer",
    "skglm",
    "scikit-learn",
    "scikit-image",
    "spgl1",
    "pylops-mpi",
    "clarabel",
    "adelie",
    "sigpy",
]
THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def processor() -> str:
    described = Path("/proc/cpuinfo")
    lines = described.read_text().splitlines() if described.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or platform.machine()


def version(package: str) -> str | None:
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return None


def describe_setting(seed: int, cpu: bool) -> None:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    threads = [f"{name}={os.environ[name]}" for name in THREAD_SETTINGS if name in os.environ]
    print("## Setting\n")
    header("", "")
    row("hardware", f"{processor()}, {cores} cores, {memory / 2**30:.0f} GiB")
    row("system", f"{platform.system()} on {platform.machine()}, Python {platform.python_version()}")
    row("packages", ", ".join(filter(None, map(version, PACKAGES))))
    row("BLAS threads", ", ".join(threads) or "the default")
    row("clock", "CPU time" if cpu else "wall time")
    row("seed", seed)


def succeeds(name: str, passed_on: list[str]) -> bool:
    """Each has a process of its own, so that none warms or weighs down the next."""
    benchmark, script = BENCHMARKS[name], Path(__file__).with_name(f"{name.replace('-', '_')}.py")
    print(f"\n## {benchmark.title}\n", flush=True)
    if missing := [module for module in benchmark.needs if find_spec(module) is None]:
        source = "plugins/l1ops-mpi" if name == "distributed" else "'.[bench]'"
        print(f"Not run, for want of {', '.join(missing)}: `pip install {source}`.")
        return False
    command = [sys.executable, str(script), *(passed_on if benchmark.takes_options else [])]
    print("" if benchmark.prints_markdown else "```text\n", end="", flush=True)
    status = subprocess.run(command, check=False).returncode
    print("" if benchmark.prints_markdown else "```\n", end="", flush=True)
    return status == 0


def main() -> int:
    chosen = options(__doc__, BENCHMARKS)
    describe_setting(chosen.seed, chosen.cpu)
    passed_on = ["--seed", str(chosen.seed), *["--cpu"] * chosen.cpu]
    failed = [name for name in chosen.names if not succeeds(name, passed_on)]
    if failed:
        print(f"\nMissed a target, failed or did not run: {', '.join(failed)}", file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
