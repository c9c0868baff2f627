"""A damaged model file is refused with our own error, or is a model that can be solved."""

import numpy as np
import pytest
from dense_models import CassandraWriter, Dense, PomdpxWriter
from mutation import mutants, survives

import chronicle_bridge as cb

WORDS = ("uniform", "identity", "reset", " * ", " - ", "T:", "O:", "OO:", "R:", "goals: 0\n", "start include:", "1e-9")
TAGS = ("<Entry/>", "<Parent>x1</Parent>", "<!-- a -->", "&#0;", "&e;", "<![CDATA[1]]>", "true", "x0", "x1")


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("suffix", "writer"), [(".pomdp", CassandraWriter), (".pomdpx", PomdpxWriter)])
def test_no_text_gives_a_traceback(tmp_path, suffix, writer):
    def read(text):
        (path := tmp_path / f"m{suffix}").write_text(text)
        problem = cb.load_problem(path)
        model = Dense.of(problem)
        for rows in model[:3]:
            assert rows.min() >= 0
            assert np.abs(rows.sum(axis=-1) - 1).max() < 1e-12
        assert np.isfinite(model.payoffs).all()
        cb.check(problem)

    samples = sorted((writer(seed).text for seed in range(40)), key=len)[:20]
    samples += [text.replace("discount:", "# ").replace("<Discount>0.5</Discount>", "") for text in samples[:5]]
    survives(read, mutants(samples, WORDS + TAGS * (suffix == ".pomdpx")))
