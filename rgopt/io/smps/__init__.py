"""SMPS triples: a core file in MPS form, a time file that splits it into stages, and a stoch file."""
