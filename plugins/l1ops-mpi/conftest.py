import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "tests"))

# Importing these to look for doctests would start MPI inside pytest.
collect_ignore_glob = ["l1ops_mpi/[!_]*.py", "tests/job_*.py", "build"]
