"""Checks that each release's listing of the API is a subset of today's, and that no name of it has become ambiguous.

python released_api.py LISTING
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

RELEASES = Path(__file__).resolve().parent.parent / "tests/releases"


def members(head: str, body: str) -> Iterator[str]:
    """The parts of a declaration that can be added to. Any other must stay just as it is."""
    if "trait " in head:
        items = re.sub(r"// (Required|Provided) methods?", "", body).replace("{ ... }", ";").split(";")
        yield from (item.strip() for item in items if item.strip())
    elif "#[non_exhaustive]" in head:
        yield from (item.strip() for item in re.findall(r"(?:[^,({]|\([^)]*\)|\{[^}]*\})+", body) if item.strip())
    else:
        yield body


def promises(listing: Path) -> set[str]:
    """Each item, variant, field, implementation and method, after the name of what it belongs to."""
    found, owners = set(), [""] * 3
    for line in listing.read_text(encoding="utf-8").splitlines():
        depth = (len(line) - len(line.lstrip())) // 4
        head, _, body = line.strip().removesuffix(" }").partition(" { ")
        owners[depth] = head
        path = " / ".join(owners[: depth + 1])
        found |= {path, *(f"{path} / {member}" for member in members(head, body) if body)}
    return found


def clashes(old: set[str], today: set[str]) -> Iterator[str]:
    """Names that the prelude and a module now both have, though a program of a release could import both with `*`."""

    def names(listing: set[str]) -> set[tuple[str, str]]:
        pattern = r"(\w+): pub (?:use (?:\w+::)*|fn |struct |enum |trait |const )(\w+)"
        return {(match[1], match[2]) for match in map(re.compile(pattern).match, listing) if match}

    before, now = names(old), names(today)
    for module, name in sorted(now):
        is_in_both = module != "prelude" and ("prelude", name) in now
        was_in_one = ((module, name) in before) != (("prelude", name) in before)
        if is_in_both and was_in_one and any(other == module for other, _ in before):
            yield f"`{name}` is now in both `prelude` and `{module}`"


def main() -> None:
    today, releases = promises(Path(sys.argv[1])), sorted(RELEASES.glob("*/api.txt"))
    lost = [f"{old.parent.name} had {promise}" for old in releases for promise in sorted(promises(old) - today)]
    lost += [clash for old in releases for clash in clashes(promises(old), today)]
    if lost or not releases:
        sys.exit("\n".join(lost) or f"{RELEASES} has no listing")
    print(f"the API of {len(releases)} release(s) is still there")


if __name__ == "__main__":
    main()
