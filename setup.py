"""Compiles the speed-ups, if it can. All else about the package is in pyproject.toml."""

import os
import runpy
from pathlib import Path

from setuptools import Extension, setup

if __name__ == "__main__":
    digest = runpy.run_path("speedups/sources.py")["source_digest"]()
    speedups = Extension(
        "indexfeed.speedups._extension",
        ["speedups/_extension.pyx"],
        define_macros=[("INDEXFEED_SOURCE_DIGEST", f'"{digest}"')],
        extra_compile_args=["-O2", "-g0"],
        # Without a compiler, the package is installed without them.
        optional=True,
    )
    if os.environ.get("INDEXFEED_NO_EXTENSIONS"):
        setup()
    else:
        from Cython.Build import cythonize

        (speedups,) = cythonize([speedups], build_dir=str(Path("build", "cython")), quiet=True, force=True)
        speedups.optional = True
        setup(ext_modules=[speedups], options={"build_ext": {"force": True}})
