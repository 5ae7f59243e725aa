"""The release, and a digest that tells apart any two states of the code."""

import hashlib
from functools import lru_cache

from kmcgen import resources

__version__ = "0.1.0"  # meson.build states it too, and a test keeps the two equal


@lru_cache(maxsize=1)
def code_identity() -> str:
    """Such as `0.1.0+3f2a9c01b7d4`. It is the same for a checkout and for a wheel built from it."""
    digest = hashlib.sha256()
    for folder, patterns in ((resources.PACKAGE, ("*.py", "*.csv")), (resources.TEMPLATES, ("*.j2",))):
        for path in sorted(path for pattern in patterns for path in folder.rglob(pattern)):
            if resources.MODELS not in path.parents and not path.name.startswith("."):
                digest.update(path.relative_to(folder).as_posix().encode() + b"\0" + path.read_bytes())
    return f"{__version__}+{digest.hexdigest()[:12]}"
