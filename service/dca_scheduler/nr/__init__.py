"""3GPP's tables and formulae for the PDSCH: what a scheduler of your own needs to fill a `Pdsch`.

The names in `__all__` are public, and the submodules are not. A bad value raises
`InvalidRequestError`.

>>> (dmrs,) = dmrs_for([2], symbols=12)
>>> mcs = mcs_for_cqi(9)
>>> mcs, modulation_order(mcs), tbs_bits(mcs, 52, dmrs.res_per_prb, layers=2)
(15, 6, 56368)
"""

from collections.abc import Sequence
from typing import NamedTuple

from dca_scheduler.nr import dmrs as _dmrs
from dca_scheduler.nr import mcs as _mcs
from dca_scheduler.nr import tbs as _tbs
from dca_scheduler.request import limits as _limits
from dca_scheduler.request.errors import InvalidRequestError, require_whole

__all__ = [
    "Dmrs",
    "code_rate",
    "dmrs_for",
    "is_decodable",
    "mcs_for_cqi",
    "modulation_order",
    "tbs_bits",
]


class Dmrs(NamedTuple):
    """The first four are the columns of `Pdsch` that have these names."""

    dmrs_ports: int
    cdm_groups: int
    dmrs_length: int
    dmrs_symbols: int
    res_per_prb: int  # that each layer has for data: N'_RE of TS 38.214, 5.1.3.2


def _top_mcs(table: int) -> int:
    require_whole("table", table, 1, 2)
    return int(_mcs.TOP_MCS[table])


def modulation_order(mcs: int, table: int = 2) -> int:
    """Return Q_m by TS 38.214, table 5.1.3.1-1 or -2. A reserved index has one too."""
    _top_mcs(table)
    require_whole("mcs", mcs, 0, 31)
    return int(_mcs.MODULATION_ORDERS[table, mcs])


def code_rate(mcs: int, table: int = 2) -> float:
    require_whole("mcs", mcs, 0, _top_mcs(table))
    return float(_mcs.CODE_RATES[table, mcs])


def mcs_for_cqi(cqi: int, table: int = 2) -> int:
    """Return the highest MCS that is no more efficient than the CQI, or else 0."""
    indexes = range(_top_mcs(table) + 1)
    require_whole("cqi", cqi, 0, _mcs.TOP_CQI)
    most = _mcs.CQI_EFFICIENCIES[table, cqi]
    return max((mcs for mcs in indexes if _mcs.EFFICIENCIES[table, mcs] <= most), default=0)


def _check_shape(prbs: int, res_per_prb: int, layers: int) -> None:
    require_whole("prbs", prbs, 1, _limits.PRBS)
    require_whole("res_per_prb", res_per_prb, 1, 12 * 14)
    require_whole("layers", layers, 1, _dmrs.MOST_RANK)


def tbs_bits(mcs: int, prbs: int, res_per_prb: int, layers: int = 1, table: int = 2) -> int:
    """By TS 38.214, 5.1.3.2."""
    require_whole("mcs", mcs, 0, _top_mcs(table))
    _check_shape(prbs, res_per_prb, layers)
    n_re = _tbs.counted_res(int(res_per_prb), int(prbs))
    return _tbs.tbs_bits(table, mcs, n_re, int(layers))


def is_decodable(
    tbs_bits: int, mcs: int, prbs: int, res_per_prb: int, layers: int = 1, table: int = 2
) -> bool:
    """Whether the code rate, with the CRCs, is at most 0.95 (TS 38.214, 5.1.3)."""
    _check_shape(prbs, res_per_prb, layers)
    coded_bits = int(prbs) * int(res_per_prb) * int(layers) * modulation_order(mcs, table)
    return bool(_tbs.is_decodable(tbs_bits, coded_bits))


def dmrs_for(
    ranks: Sequence[int],
    symbols: int,
    *,
    first_symbol: int | None = None,
    dmrs_type: int = 2,
    dmrs_max_length: int = 2,
    dmrs_additional_position: int = 0,
    x_overhead: int = 0,
) -> list[Dmrs]:
    """Return the cheapest DMRS for UEs of these ranks that share their PRBs, one for each.

    The other arguments and their defaults are those of `Downlink` and `CellConfig`.
    """
    require_whole("symbols", symbols, 3, 14)
    latest = min(2, 14 - symbols)
    first_symbol = latest if first_symbol is None else first_symbol
    require_whole("first_symbol", first_symbol, 0, latest)
    require_whole("dmrs_type", dmrs_type, 1, 2)
    require_whole("dmrs_max_length", dmrs_max_length, 1, 2)
    require_whole("dmrs_additional_position", dmrs_additional_position, 0, 3)
    require_whole("x_overhead", x_overhead, 0, 18)
    for rank in ranks:
        require_whole("a rank", rank, 1, _dmrs.MOST_RANK)
    settings = dmrs_type, dmrs_max_length, dmrs_additional_position
    for layout in _dmrs.layouts_for(*settings, first_symbol, symbols, x_overhead):
        if all(ports := _ports_for(layout, ranks)):
            rest = layout.cdm_groups, layout.dmrs_length, layout.dmrs_symbol_mask
            return [Dmrs(mask, *rest, layout.res_per_prb) for mask in ports]
    raise InvalidRequestError(f"no DMRS of this cell has ports for the ranks {[*ranks]}")


def _ports_for(layout: _dmrs.Layout, ranks: Sequence[int]) -> list[int]:
    """The highest ranks choose first. 0: none are left."""
    masks = [0] * len(ranks)
    for place in sorted(range(len(ranks)), key=lambda place: -ranks[place]):
        masks[place] = _dmrs.free_ports(layout.port_table, ranks[place], len(ranks) > 1, sum(masks))
    return masks
