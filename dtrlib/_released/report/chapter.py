"""How a released chapter gets its study."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
from IPython.core.getipython import get_ipython

from dtrlib._released.dialect.quarto import follow
from dtrlib.base.errors import InputError
from dtrlib.base.memory import recall
from dtrlib.base.results import Result
from dtrlib.display.words import Words
from dtrlib.workbench.report.chapter import note_another_analysis, open_chapter
from dtrlib.workbench.studies.params import Params
from dtrlib.workbench.studies.study import Study


def begin(params: str, overrides: Mapping[str, Any] | None = None, **parameters: Any) -> tuple[Study, Words]:
    follow(get_ipython())
    study = open_chapter(params, overrides, **parameters)
    require_a_first_start(study.params)
    recall(None)
    # Their sentences and captions speak of percentage points.
    study.cohort.style = replace(study.cohort.style, labels={**study.cohort.style.labels, "per": 100})
    vars(study).pop("words", None)
    return study, study.words


def require_a_first_start(params: Params) -> None:
    if params.stops or params.on_treatment_at_entry or params.primary or params.trials:
        raise InputError(
            "These chapters are from an earlier release, and would misstate a study with stop_when, "
            "on_treatment_at_entry, primary or trials. Bring in the new ones with `dtr init FOLDER --update`."
        )


def note_changes(own: Result | None, published: Result | None) -> None:
    """Say so on the page if a chapter's own result is not the study's, as happens when its code is edited."""
    if own is None or published is None:
        return
    try:
        pd.testing.assert_frame_equal(own.to_frame(), published.to_frame(), rtol=1e-6, atol=1e-9)
    except AssertionError:
        note_another_analysis()
