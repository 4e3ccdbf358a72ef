"""Our stored forest forecasts what quantile-forest's own `predict` does, on parcels that neither was fitted to."""

import numpy as np
import pytest
from quantile_forest import RandomForestQuantileRegressor

from shipcast.domain.deviations import Deviations
from shipcast.forecast.families import FAMILIES
from shipcast.forecast.training.prepare import prepare

TREES, LEAF = 20, 15


@pytest.fixture(scope="module")
def parcels(workspace, settings):
    return prepare(workspace.parcels(), workspace.cut, workspace.tables(), settings).everyone


def both_forests(parcels, bootstrap):
    """Our forecasts of held-out parcels, and a function that gives the library's. Each tree has an equal weight."""
    parameters = {"n_estimators": TREES, "min_samples_leaf": LEAF, "max_features": 0.35, "bootstrap": bootstrap}
    fitted, unseen = parcels.take(slice(0, None, 2)), parcels.take(slice(1, None, 20)).rows
    rows, deviation = fitted.labelled
    library = RandomForestQuantileRegressor(**parameters, max_samples_leaf=None, random_state=0)
    library.fit(rows.features, deviation)
    ours = FAMILIES["forest"].fit(fitted, parameters, 0).model.probabilities(unseen, parcels.days)

    def predict(quantile, interpolation="linear"):
        return library.predict(unseen.features, quantile, interpolation, weighted_leaves=True)

    return Deviations(parcels.days, ours), predict


def test_a_forest_of_many_trees_has_the_librarys_means_and_quantiles(parcels):
    ours, predict = both_forests(parcels, bootstrap=False)
    assert ours.mean() == pytest.approx(predict("mean"), abs=1e-5)
    one_parcel = 1 / (TREES * LEAF)  # The library interpolates between the parcels in a row's leaves.
    for quantile in (0.05, 0.5, 0.9, 0.95, 0.99):
        assert (predict(quantile, "lower") <= ours.quantile(quantile + one_parcel)).all()
        assert (predict(quantile, "higher") >= ours.quantile(quantile - one_parcel)).all()
    assert len(np.unique(predict(0.95))) > 1


def test_a_bootstrapped_forest_is_close_to_the_librarys(parcels):
    """The library fills a leaf with its tree's own sample, and we fill it with all the parcels that fall there."""
    ours, predict = both_forests(parcels, bootstrap=True)
    assert np.std(ours.mean() - predict("mean")) < np.std(predict("mean")) / 2
    assert np.mean(ours.quantile(0.5) == predict(0.5, "nearest")) > 0.9
