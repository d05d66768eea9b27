"""The wall time of the paper's Table I, all 80 entries, from the command line."""

import subprocess
import sys
import time


def main():
    start = time.perf_counter()
    command = [sys.executable, "-m", "grqtst_ase", "validate", "--only", "table-1"]
    output = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    print(f"{output.splitlines()[-1]}\nTable I took {time.perf_counter() - start:.1f} s in one process.")


if __name__ == "__main__":
    main()
