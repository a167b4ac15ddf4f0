"""Package metadata. Lower bounds admit Databricks Runtime 15.4, so installing upgrades nothing."""

import re
from pathlib import Path

from setuptools import find_packages, setup

HERE = Path(__file__).parent
VERSION = re.findall(r'__version__ = "(.+)"', (HERE / "shrunken_spark/version.py").read_text())[0]
# PySpark does not yet fully support pandas 3.
SPARK = ["pyspark>=3.5", "pandas<3"]
HIGHS = ["highspy>=1.8"]
TOOLS = ["hypothesis", "import-linter", "mypy", "pytest", "ruff", "types-PyYAML", "uv"]

setup(
    name="shrunken-spark",
    version=VERSION,
    description="Data pooling (Shrunken-SAA) for many small decisions, on Spark or pandas",
    long_description=(HERE / "README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    license="MIT",
    python_requires=">=3.10",
    packages=find_packages(include=["shrunken_spark*"]),
    package_data={"shrunken_spark": ["py.typed", "report/*.j2", "paper/*.csv"]},
    install_requires=[
        "alembic>=1.10",
        "charset-normalizer>=2.0",
        "holidays>=0.45",
        "jinja2>=3.0",
        "matplotlib>=3.7",
        "mlflow-skinny>=2.11",
        "numpy>=1.23",
        "pandas>=1.5",
        "pyarrow>=14",
        "python-calamine>=0.2",
        "pyyaml>=6.0",
        "rich>=13",
        "scipy>=1.10",
        "sqlalchemy>=1.4,<2.1",  # MLflow 2 cannot open SQLite with 2.1
        "tenacity>=8.2",
        "xlsxwriter>=3.0.5",
    ],
    extras_require={
        "spark": SPARK,
        "highs": HIGHS,
        "all": [*SPARK, *HIGHS, "mlflow>=2.11"],
        "dev": [
            *TOOLS,
            "pyspark[connect]",
            "openpyxl",
            "xlwt",
            "psutil",
            "polars",
            "playwright",
            "pytest-xdist",
        ],
    },
    entry_points={
        "console_scripts": [
            "shrunken-spark = shrunken_spark.cli:main",
            "shrunken-spark-task = shrunken_spark.cli:task",
        ]
    },
)
