"""Every table of docs/performance.md, in about an hour: python benchmarks/performance.py

Each script also runs by itself. Nothing else should run meanwhile.
"""

import subprocess
import sys
from pathlib import Path

from common import SHARED

SCRIPTS = ("speed", "interactions", "zacros", "analysis", "spatial", "workers", "methods")
NEED_THE_CORPORA = ("zacros", "analysis")

if __name__ == "__main__":
    failed = []
    for name in SCRIPTS:
        print(f"\n# benchmarks/{name}.py\n", flush=True)
        if name in NEED_THE_CORPORA and not SHARED.exists():
            print(f"left out, because there is no {SHARED}; set KMCGEN_SHARED")
        elif subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")]).returncode:
            failed.append(name)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
