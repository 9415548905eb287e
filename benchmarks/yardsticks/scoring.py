"""A method's figure on a task is its loss divided by that of the task's best peer, which is picked in hindsight."""

import pandas as pd
from scipy.stats import gmean

import aggreg


def squared_error(y, predictions):
    return (y - predictions) ** 2


def with_summary(table):
    """A table of tasks by methods, followed by three rows that sum up each column."""
    summary = {
        "median task": table.median(skipna=False),
        "geometric mean": table.apply(gmean),
        "worst": table.max(skipna=False),
    }
    return pd.concat([table, pd.DataFrame.from_dict(summary, orient="index")])


def relative_losses(y, ours, peers, loss=squared_error):
    """The total loss of each set of predictions, over the least among `peers`. Both map names to arrays."""
    totals = pd.Series({name: loss(y, found).sum() for name, found in (ours | peers).items()})
    return totals / totals[list(peers)].min()


def fitter(method, model=None, **options):
    """A function of the training and the test rows that predicts by one of our methods.

    `model` holds keywords for `aggregate`, and `options` go to `fit`.
    """

    def predict(train, test):
        fit = aggreg.aggregate("y ~ .", train, **(model or {})).fit(method, **options)
        return fit.predict(test.drop(columns="y")).to_numpy()

    return predict


def score_splits(tasks, ours, peers, loss=squared_error):
    """A table of tasks by methods. A task is a list of pairs of training and test rows, whose losses are pooled.

    `ours` maps names to functions such as `fitter` gives. `peers(x, y, new)` maps names to predictions.
    """
    figures = {}
    for task, splits in tasks:
        outcomes, our_parts, peer_parts = [], [], []
        for train, test in splits:
            x, new = (rows.drop(columns="y").to_numpy(float) for rows in (train, test))
            outcomes.append(test["y"])
            our_parts.append(pd.DataFrame({name: predict(train, test) for name, predict in ours.items()}))
            peer_parts.append(pd.DataFrame(peers(x, train["y"].to_numpy(float), new)))
        found = [
            {name: column.to_numpy() for name, column in pd.concat(parts).items()} for parts in (our_parts, peer_parts)
        ]
        figures[task] = relative_losses(pd.concat(outcomes).to_numpy(), *found, loss)
    return with_summary(pd.DataFrame.from_dict(figures, orient="index"))
