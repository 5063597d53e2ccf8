"""What all estimators share: the checked problem, the result, and batch and live use.

Start at `estimate.py`. It makes a `Problem` of its arguments and feeds it, stretch by stretch, to a run of the chosen
observer. The paper's observer is in `interval/`, and the filter and smoother are in `kalman/`.
"""
