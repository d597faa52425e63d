"""Finds the packages: pyproject.toml cannot, as `conf/` is installed under another name."""

from setuptools import find_namespace_packages, find_packages, setup

groups = find_namespace_packages("conf", exclude=["*__pycache__"])
setup(
    packages=[
        *find_namespace_packages(include=["spatialfx", "spatialfx.*"], exclude=["*__pycache__"]),
        *find_packages("plugins", include=["spatialfx_builtins*"]),
        "spatialfx.conf",
        *(f"spatialfx.conf.{group}" for group in groups),
    ],
    package_dir={
        "spatialfx": "spatialfx",
        "spatialfx.conf": "conf",
        "spatialfx_builtins": "plugins/spatialfx_builtins",
    },
)
