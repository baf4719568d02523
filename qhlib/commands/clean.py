"""`qhlib clean`."""

from collections import Counter

import click


@click.command()
@click.option("--keep-days", type=click.FloatRange(min=0), metavar="N", help="Keep what was used in the last N days.")
@click.option("--dry-run", is_flag=True, help="Only say what would be freed.")
def clean(keep_days: float | None, dry_run: bool) -> None:
    """Empty the study's cache. Data, figures, tables and fits are never touched.

    What is deleted is computed again when it is next needed.
    """
    from qhlib.study.template import find_root
    from qhlib.study.workers.cache import Cache

    cache = Cache(find_root())
    entries = cache.entries(unused_for=86_400 * (keep_days or 0))
    counts: Counter[str] = Counter()
    sizes: Counter[str] = Counter()
    for path, size in entries:
        counts[path.parent.name] += 1
        sizes[path.parent.name] += size
        if not dry_run:
            path.unlink(missing_ok=True)
    for kind, size in sizes.most_common():
        click.echo(f"  {kind:14}{counts[kind]:>8,} entries{size / 1e6:>12,.1f} MB")
    verb = "Would free" if dry_run else "Freed"
    click.echo(
        f"{verb} {sizes.total() / 1e6:,.1f} MB in {cache.folder}" if counts else f"Nothing to free in {cache.folder}"
    )
