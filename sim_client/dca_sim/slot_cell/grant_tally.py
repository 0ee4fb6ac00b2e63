"""What a run's grants were like: for each UE, and as histograms."""

import numpy as np

from dca_sim.slot_cell.results import Histograms
from dca_sim.slot_cell.sent import SentSlot

_MCS_INDEXES, _MOST_RANK, _MOST_LAYERS = 29, 4, 12


class GrantTally:
    """Its arrays have an entry for each UE. Ranks and MCS are those of first transmissions."""

    def __init__(self, ues: int) -> None:
        self.grants, self.paired_grants, self.soundings = np.zeros((3, ues), int)
        self.first_tries, self.first_failures, self.ranks, self.mcs = np.zeros((4, ues), int)
        self.prbs, self.power_prbs = np.zeros((2, ues))
        self.offered_prbs = 0
        self._by_mcs, self._by_rank = np.zeros(_MCS_INDEXES, int), np.zeros(_MOST_RANK + 1, int)
        self._by_layers = np.zeros(_MOST_LAYERS + 1, int)

    def add(self, sent: SentSlot) -> None:
        for ue_id in sent.sounded_ids:
            self.soundings[ue_id - 1] += 1
        if sent.shape is None or not sent.shape.has_room:
            return
        self.offered_prbs += sent.shape.prbs
        layers = np.zeros(sent.shape.prbs, int)
        for grant in sent.grants:
            layers[grant.first_prb : grant.first_prb + grant.prbs] += grant.layers
        self._by_layers += np.bincount(layers, minlength=len(self._by_layers))
        for grant in sent.grants:
            ue, own = grant.user_id - 1, layers[grant.first_prb : grant.first_prb + grant.prbs]
            self.grants[ue] += 1
            self.paired_grants[ue] += own.max() > grant.layers
            self.prbs[ue] += grant.prbs
            self.power_prbs[ue] += grant.power_prbs
            if not grant.retransmission:
                self.first_tries[ue] += 1
                self.first_failures[ue] += not grant.is_decoded
                self.ranks[ue] += grant.layers
                self.mcs[ue] += grant.mcs
                self._by_mcs[grant.mcs] += 1
                self._by_rank[grant.layers] += 1

    @property
    def granted_prbs(self) -> int:
        return int(self._by_layers[1:].sum())

    @property
    def layer_prbs(self) -> int:
        return int(self._by_layers @ np.arange(len(self._by_layers)))

    def histograms(self) -> Histograms:
        return Histograms(
            mcs=self._by_mcs.tolist(), rank=self._by_rank.tolist(), layers=self._by_layers.tolist()
        )
