"""A run in a few sentences, and how to read its scorecard."""

from qhlib.report import evidence, prose, scorecard
from qhlib.report.prose import Finding
from qhlib.report.published import CONTRACTS
from qhlib.report.results import Results, of_run
from qhlib.report.tables import Table


def overview(run: Results, card: Table) -> Finding:
    """The main numbers of a run, and how much of its `tables.scorecard` each method agrees with."""
    paper, joint = (of_run(run, method) for method in ("paper", "joint"))
    text = f"""Up to {joint.cutoff:g} s, the `joint` method's spectral radius is {joint("spectral_radius")}, and the
        `paper` method's is {paper("spectral_radius").cell()}. By `joint`, the exogenous share of events is
        {joint("base_ratio")}, and the share that quadratic feedback brings about in all is
        {joint("effective_trace_ratio")}."""
    if (flux := evidence.flux("quadratic", run.fit("joint"), joint)).bounded:
        text += f" That feedback {flux.says('adds', 'drains', 'neither clearly adds nor drains')} liquidity."
    judged = card.frame[card.frame.verdict.isin([scorecard.AGREES, scorecard.DIFFERS])]
    agreed = {name: judged.verdict[judged.method == name] == scorecard.AGREES for name in ("paper", "joint")}
    counts = prose.listed(f"`{name}` agrees on {each.sum()} of {len(each)}" for name, each in agreed.items())
    if run.simulated:
        tally = f"Of the items that the data can judge against what was planted, {counts}."
    elif run.instrument.published:
        tally = f"Of the paper's numbers and claims that the data can judge, {counts}."
    else:
        tally = ""
    return Finding("headline", prose.paragraphs(text, tally))


def scorecard_reading(run: Results) -> Finding:
    """What a verdict of the scorecard means for this market."""
    if run.simulated:
        reading = """This market is simulated, so a verdict says only whether the planted value came back. What was not
            planted gets none. Even an unbiased method misses one interval in twenty, and misses come in groups, since
            the items share their data."""
    elif contract := run.instrument.published:
        reading = f"""This market is compared with the paper's {CONTRACTS[contract]}. Numbers that it gives at another
            cut-off are not comparable."""
    else:
        reading = """This market is not one of the paper's contracts, so it is judged on the paper's claims alone.
            EURO STOXX's numbers stand beside its own for scale, and get no verdict."""
    shallow = "The book has one level, so nothing is compared that needs the effective spread."
    return Finding("scorecard_reading", prose.paragraphs(reading, shallow if run.levels == 1 else ""))
