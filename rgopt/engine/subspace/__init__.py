"""(RG1): steps of the superbasics, on which the objective is smooth."""
