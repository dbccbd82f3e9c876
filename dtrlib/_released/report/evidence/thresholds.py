"""Charts over a grid of thresholds, in which the reader moves them."""

from collections.abc import Iterator

from dtrlib.display.charts import Chart
from dtrlib.workbench.studies.study import Study


def has_heat_map(study: Study) -> bool:
    return has_profile(study) and study.curves["aj"].thresholds() > 1


def has_profile(study: Study) -> bool:
    return len(study.weights.regimes) > len(study.featured) and study.curves["aj"].thresholds() > 0


def heat_map(study: Study) -> Chart:
    return study.curves["aj"].plot_thresholds(crossed=True)


def profile(study: Study) -> Chart:
    return study.curves["aj"].plot_thresholds()


def explorers(study: Study) -> Iterator[Chart]:
    return iter(study.curves["aj"].explore(study.treated))
