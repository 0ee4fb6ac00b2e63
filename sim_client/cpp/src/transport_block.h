// The MCS tables and transport block sizes of 3GPP TS 38.214, section 5.1.3.
#pragma once

#include <bitset>

namespace dca {

struct Mcs {
  int modulation_bits, rate_in_2048;

  double efficiency() const { return modulation_bits * rate_in_2048 / 2048.0; }
};

inline int TopMcs(int table) { return table == 1 ? 28 : 27; }

// `index` is at most TopMcs(table).
Mcs McsOf(int table, int index);

int BlockBits(Mcs mcs, int prbs, int res_per_prb);

// Whether so many REs hold the block at a code rate of at most 0.95, CRCs included.
bool Holds(Mcs mcs, int res, double block_bits);

// Single-symbol DMRS of a PDSCH that ends before `end_symbol`: TS 38.211, table 7.4.1.1.2-3.
std::bitset<14> DmrsSymbols(int end_symbol, int additional_position);

}  // namespace dca
