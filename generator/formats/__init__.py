"""Writers of SBML and PEtab. They know the standards, and nothing of any one model."""
