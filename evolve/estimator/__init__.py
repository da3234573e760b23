"""This package offers `evolve fit` as a scikit-learn estimator. It needs the extra `sklearn`.

`regressor` keeps scikit-learn's conventions. `arrays` writes the data as the table of a run.
"""
