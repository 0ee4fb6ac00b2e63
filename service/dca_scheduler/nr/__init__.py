"""3GPP's tables and formulae for the PDSCH, in 3GPP's names."""
