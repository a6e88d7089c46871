"""Show the experiments, corpora and other choices."""

import argparse

from asrfeat.runs.configs import groups


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def main(args: argparse.Namespace) -> int:
    for group, options in groups().items():
        print(f"{group}=")
        for name, file in options.items():
            comments = (line for line in file.read_text(encoding="utf-8").splitlines() if line.startswith("# "))
            description = next((line[2:] for line in comments if "@package" not in line), "")
            print(f"  {name:16}{description}")
    return 0
