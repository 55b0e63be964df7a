"""Prints the licence notices of all that is built into a program: notices.py PROGRAM RUST_TARGET"""

import json
import re
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
NOTICE = re.compile(r"(licen[cs]e|unlicense|copying|copyright|notice)(?!.*\.(rs|py|js|spdx)$)", re.IGNORECASE)
PREFACE = """\
{program} has these works built in, unchanged, and Rust's standard library (MIT OR Apache-2.0, by the Rust Project
Developers). The source of each is published under its name and version. Their own notices follow the list. A work that
ships none is under the standard text of its licence, and its copyright is with its authors.
"""


@dataclass
class Work:
    name: str
    licence: str | None
    origin: list[str]
    folder: Path

    def notices(self) -> set[str]:
        """Also those in its folders, where a crate keeps the C library that it builds."""
        files = (path for path in self.folder.rglob("*") if NOTICE.match(path.name) and path.is_file())
        return {path.read_text(errors="replace").strip() for path in files}


def crates(workspace: Path, program: str, target: str) -> Iterator[Work]:
    command = ["cargo", "metadata", "--locked", "--format-version", "1", "--filter-platform", target]
    metadata = json.loads(subprocess.check_output(command, cwd=workspace))
    packages = {package["id"]: package for package in metadata["packages"]}
    needs = {node["id"]: node["deps"] for node in metadata["resolve"]["nodes"]}
    (start,) = (member for member in metadata["workspace_members"] if packages[member]["name"] == program)
    waiting, seen = [start], {start}
    while waiting:
        package = packages[waiting.pop()]
        if any("proc-macro" in part["kind"] for part in package["targets"]):
            continue
        linked = {it["pkg"] for it in needs[package["id"]] if any(use["kind"] is None for use in it["dep_kinds"])}
        waiting += linked - seen
        seen |= linked
        if package["source"]:
            origin = [*package["authors"], *filter(None, [package["repository"]])]
            folder = Path(package["manifest_path"]).parent
            yield Work(f"{package['name']} {package['version']}", package["license"], origin, folder)


def scripts(page: Path) -> Iterator[Work]:
    for place, package in json.loads((page / "package-lock.json").read_text())["packages"].items():
        if place and not package.get("dev"):
            if not (page / place).is_dir():
                sys.exit(f"{page / place} is missing. Run `npm ci` in {page}.")
            name = place.rpartition("node_modules/")[2]
            yield Work(f"{name} {package['version']} (npm)", package.get("license"), [], page / place)


def main(program: str, target: str) -> None:
    works = list(crates(ROOT / "app" if program == "hearken-app" else ROOT, program, target))
    # The hub has the operator's page.
    if program != "hearken":
        works += scripts(ROOT / "app/ui")
    print(PREFACE.format(program=program))
    holders = defaultdict(list)
    for work in sorted(works, key=lambda work: work.name):
        notices = work.notices()
        if not work.licence and not notices:
            sys.exit(f"{work.name} states no licence, so it cannot be shipped.")
        print(f"{work.name}: {work.licence or 'see its notice'}", *work.origin, sep="\n    ")
        for notice in sorted(notices):
            holders[notice].append(work.name)
    for notice, names in holders.items():
        print("", "=" * 79, *names, "-" * 79, notice, sep="\n")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
