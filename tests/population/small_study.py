"""A simulated study of twelve people, with awkward names."""

import bayesmethane as bm
from bayesmethane.recordings.protocol import paper_protocol
from benchmarks.truth import quiet_population

NAMES = ["007", "7", "NA", "1e3", "Müller", "a/b", "=1+1", "<b>x</b>", "$\\frac$", "j", "k", "l"]


def cohort(**options):
    settings = {"visits": 2, "producer_fraction": 0.6, "treatment_ratio": 0.7, "seed": 1}
    protocol = paper_protocol(30.0).table[:31]  # rest, and then work until 15 minutes
    table = bm.simulate_cohort(12, protocol=protocol, **settings | options)
    return table.assign(subject=table["subject"].map(lambda name: NAMES[int(name[1:]) - 1]))


def quick(table, **options):
    return quiet_population(table, 1, **{"covariates": ["treatment"]} | options)
