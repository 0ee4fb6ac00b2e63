"""5G NR slots: groups, resource blocks, MCS, retransmissions and whom to sound."""
