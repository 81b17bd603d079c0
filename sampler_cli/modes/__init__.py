"""Finds a target's modes, and what rests on them: an approximation of it, and points to start from.

`search` is the way in, and `stages` chooses how to search:

- A formula is maximised from its values alone (`derivative_free`).
- A model is fitted from its `candidates`, by `newton`, or by `variational` if it is large or a `hierarchy`.
  `fitting` has what those share, and `distinct` keeps one fit for each mode.
- For either, `wider` and `axes` then look for more modes, within a `budget`.

A user's slow function is searched by `few_calls` instead. The rest serve samplers and checks: `starts`, the
importance samples of `approximation` and `adaptive`, and the proposals of `jumps` and `reflections`.
"""
