"""Builds every Cython module of the package, with OpenMP."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

TEMPLATES = Path("ipregel/compiler/templates")
CHECKED = bool(os.environ.get("IPREGEL_CHECKED"))
SANITISER = ["-fsanitize=address", "-fno-omit-frame-pointer", "-g"] if CHECKED else []


def extension(source: Path) -> Extension:
    return Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        include_dirs=[str(TEMPLATES), str(source.parent)],
        depends=[str(header) for header in (*source.parent.glob("*.h"), TEMPLATES / "runtime.h")],
        extra_compile_args=["-O3", "-g0", "-fopenmp", "-ffp-contract=off", *SANITISER],
        extra_link_args=["-fopenmp", *SANITISER],
    )


setup(
    packages=[*find_packages(include=["ipregel", "ipregel.*"]), "ipregel.apps"],
    package_dir={"ipregel.apps": "apps"},
    py_modules=["_ipregel_networkx"],
    package_data={"": ["py.typed", "*.pyi", "*.pxd", "*.h", "templates/*"]},
    include_package_data=False,
    options={"build_ext": {"parallel": os.cpu_count()}},
    ext_modules=cythonize(
        [extension(source) for source in sorted(Path("ipregel").rglob("*.pyx"))],
        include_path=[".", str(TEMPLATES)],
        nthreads=os.cpu_count() if sys.platform == "linux" and sys.version_info < (3, 14) else 0,  # where workers fork
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
        },
    ),
)
