// The MCS tables and transport block sizes of 3GPP TS 38.214, section 5.1.3.
#pragma once

namespace dca {

struct Mcs {
  int modulation_bits, rate_in_2048;

  double efficiency() const { return modulation_bits * rate_in_2048 / 2048.0; }
};

inline int TopMcs(int table) { return table == 1 ? 28 : 27; }

// `index` is at most TopMcs(table).
Mcs McsOf(int table, int index);

int BlockBits(Mcs mcs, int prbs, int data_symbols);

}  // namespace dca
