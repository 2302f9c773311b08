"""Fitting covariance models. `choice` has what all ways share; start there.

In space
    `by_likelihood` lays out the `candidates`, which pay `charges`. `likelihood_in_space` fits one,
    from `starts`, in the coordinates of `spatial_parameters`.
    `in_space` fits to the `variogram` instead, by `variogram_fit`. For a named model with a
    [likelihood] table, `likelihood` then goes on to Vecchia's plain likelihood (`vecchia`), by
    `fisher_scoring`, a step of the plan at a time.
In space and time
    `space_time_by_likelihood` runs the `space_time_search`. `space_time_likelihood` fits one model,
    from `space_time_starts`, in the coordinates of `space_time_form`.
    `in_space_time` fits to the `space_time_variogram` instead, by `space_time_fit` and its `swarm`.
In both
    `restricted` is the restricted likelihood, from exact `moments` or from `vecchia_moments`, and
    `maximum` climbs it within one step.
"""
