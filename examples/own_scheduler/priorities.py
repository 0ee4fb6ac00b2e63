"""Your priorities, with our pairing and precoding.

dca-sim compare nr --measure capacity --policy examples/own_scheduler/priorities.py:POLICY,adaptive
"""

from dca_scheduler import SlotPolicyPlugin, SlotView


def priorities(view: SlotView):
    return view.served_bps**-2  # α-fair with α = 2, where 1 is proportional fair


POLICY = SlotPolicyPlugin(priorities, "Favours the cell's edge")
