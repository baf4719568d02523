"""A busy recorded day is held in little memory, and measured as any other."""

import weakref

from qhlib.market.analysis import Analysis
from qhlib.market.coded import Coded
from qhlib.market.preparation import Preparation
from qhlib.pipeline.plan import make_plan
from qhlib.pipeline.spread import Sampling
from qhlib.study import passes
from qhlib.study.workers.cache import Cache, digest
from tests.feeds import market as m
from tests.study.test_recorded import days


def test_a_busy_day_has_the_same_sums_and_its_tape_is_gone_before_it_is_rescaled(tmp_path, monkeypatch):
    (tmp_path / "raw").mkdir()
    m.write_databento(m.mbo_records(m.simulate(2000)), tmp_path / "raw" / "x.dbn")
    (source,), analysis = days(tmp_path), Analysis(cutoff=10)
    monkeypatch.setattr("qhlib.market.book.MANY_ROWS", 10)
    monkeypatch.setattr(passes, "SMALL_BOOK", 0)

    def measured(cache):
        survey, _ = passes._surveyed(cache, analysis, 1, source)
        plan = make_plan([survey], analysis)
        assert plan.grids.controls != "none"
        return digest(survey, passes._measured(cache, passes._Job(source, 2, plan.prepare, plan.grids, sampling)))

    sampling = Sampling(10.0, 10.0, 1.0)
    plain = measured(Cache(tmp_path / "plain"))
    tapes, seen, without_depth, rescaled = [], [], passes.without_depth, Preparation.rescaled

    def watched_tape(tape):
        shallow = without_depth(tape)
        tapes.extend(map(weakref.ref, (tape, shallow)))
        return shallow

    def watched_day(prepare, day, clock):
        seen.append((type(day.book.queues), any(tape() for tape in tapes)))
        return rescaled(prepare, day, clock)

    monkeypatch.setattr("qhlib.feeds.tapes._MOST_HELD", 0)
    monkeypatch.setattr(passes, "without_depth", watched_tape)
    monkeypatch.setattr(Preparation, "rescaled", watched_day)
    assert measured(Cache(tmp_path / "busy")) == plain
    assert seen == [(Coded, False)]
