"""One NR slot's decision: pairing and rank, PRBs, precoding, link adaptation and sounding."""
