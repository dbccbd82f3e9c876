"""Look-ups that several chapters share."""

from dtrlib.base.errors import InputError
from dtrlib.base.results import OBSERVED
from dtrlib.inference.selection import Selection
from dtrlib.workbench.studies.study import Study


def selection(study: Study) -> Selection:
    if study.words.wanted or study.params.cv.estimator == "dr" or study.cohort.imputations:
        raise InputError(
            "These chapters are from an earlier release, and would misstate a study with best: highest, "
            "cv.estimator: dr or imputations. Bring in the new ones with `dtr init FOLDER --update`."
        )
    assert study.selection, "`begin` refuses a study without a best regime."
    return study.selection


def shown(study: Study) -> list[str]:
    return [*study.featured, OBSERVED]


def ranked(study: Study) -> list[str]:
    return study.curves["aj"].ranked()
