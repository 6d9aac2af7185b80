"""Many people, each with one recording or several: a nonlinear mixed-effects model.

the model      `cohort` sorts the parameters by the level that each declares, `hierarchy` gives
               each recording its values, and `density` says how subjects and visits differ
one route      `pymc_model`, which is the definition
the other      `first_stage` and `second_stage`, which are far quicker
the result     `people` holds the draws of either route, and `summarising` reports them
"""
