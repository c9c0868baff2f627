import pytest

from chronicle_bridge.report import page
from chronicle_bridge.study import work


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(page, "write_report", lambda *_: None)


@pytest.fixture
def tasks(monkeypatch):
    """Lists what the workers are asked for: ("measure", observe), ("solve", solver) and (solver, episodes)."""
    asked = []

    def spy(name, describe):
        real = getattr(work, name)
        monkeypatch.setattr(work, name, lambda *given: asked.append(describe(*given)) or real(*given))

    spy("measure", lambda problem, observe, terms: ("measure", observe))
    spy("solve", lambda entry, terms: ("solve", entry.contender.spec.label))
    spy("simulate", lambda entry, terms, plan, numbers, *_: (entry.contender.spec.label, numbers))
    return asked
