#include "transport_block.h"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <iterator>

namespace dca {
namespace {

constexpr Mcs kTable1[] = {
    {2, 240},  {2, 314},  {2, 386},  {2, 502},  {2, 616},  {2, 758},  {2, 898},  {2, 1052},
    {2, 1204}, {2, 1358}, {4, 680},  {4, 756},  {4, 868},  {4, 980},  {4, 1106}, {4, 1232},
    {4, 1316}, {6, 876},  {6, 932},  {6, 1034}, {6, 1134}, {6, 1232}, {6, 1332}, {6, 1438},
    {6, 1544}, {6, 1644}, {6, 1746}, {6, 1820}, {6, 1896}};
constexpr Mcs kTable2[] = {
    {2, 240},  {2, 386},  {2, 616},  {2, 898},  {2, 1204}, {4, 756},  {4, 868},
    {4, 980},  {4, 1106}, {4, 1232}, {4, 1316}, {6, 932},  {6, 1034}, {6, 1134},
    {6, 1232}, {6, 1332}, {6, 1438}, {6, 1544}, {6, 1644}, {6, 1746}, {8, 1365},
    {8, 1422}, {8, 1508}, {8, 1594}, {8, 1682}, {8, 1770}, {8, 1833}, {8, 1896}};
constexpr int kSmallSizesBytes[] = {
    3,   4,   5,   6,   7,   8,   9,   10,  11,  12,  13,  14,  15,  16,  17,  18,  19,  20,  21,
    22,  23,  24,  26,  28,  30,  32,  34,  36,  38,  40,  42,  44,  46,  48,  51,  54,  57,  60,
    63,  66,  69,  72,  76,  80,  84,  88,  92,  96,  101, 106, 111, 116, 123, 129, 133, 141, 145,
    149, 153, 157, 161, 165, 169, 177, 185, 193, 201, 209, 217, 225, 233, 241, 253, 261, 269, 277,
    285, 301, 309, 317, 325, 333, 341, 349, 357, 372, 388, 405, 421, 437, 453, 469, 478};

int BitLength(int value) { return value ? 1 + BitLength(value >> 1) : 0; }

int RoundedUp(int value, int unit) { return (value + unit - 1) / unit * unit; }

}  // namespace

Mcs McsOf(int table, int index) { return table == 1 ? kTable1[index] : kTable2[index]; }

int BlockBits(Mcs mcs, int prbs, int res_per_prb) {
  const std::int64_t elements = prbs * std::min(res_per_prb, 156);
  const std::int64_t information_in_2048 = elements * mcs.modulation_bits * mcs.rate_in_2048;
  int bits = information_in_2048 / 2048;
  if (information_in_2048 <= 3824 * 2048) {
    const int dropped = std::max(3, BitLength(bits) - 7), bytes = bits >> dropped << (dropped - 3);
    return 8 * *std::lower_bound(std::begin(kSmallSizesBytes), std::end(kSmallSizesBytes), bytes);
  }
  bits -= 24;
  const int dropped = BitLength(bits) - 6;
  bits = std::max(3840, (bits + (1 << (dropped - 1))) >> dropped << dropped);
  const int segment_bits = mcs.rate_in_2048 <= 512 ? 3816 : bits > 8424 ? 8424 : bits + 24;
  return RoundedUp(bits + 24, 8 * (RoundedUp(bits + 24, segment_bits) / segment_bits)) - 24;
}

bool Holds(Mcs mcs, int res, double block_bits) {
  double bits = block_bits + (block_bits > 3824 ? 24 : 16);
  if (bits > 8448) bits += 24 * std::ceil(bits / 8424);
  return 20 * bits <= 19.0 * res * mcs.modulation_bits;
}

std::bitset<14> DmrsSymbols(int end_symbol, int additional_position) {
  std::bitset<14> symbols(1 << 2);
  if (additional_position <= 0 || end_symbol < 8) return symbols;
  if (additional_position >= 3 && end_symbol >= 12) return symbols.set(5).set(8).set(11);
  const int last = end_symbol < 10 ? 7 : end_symbol < 13 ? 9 : 11;
  if (additional_position >= 2 && last > 7) symbols.set((last + 3) / 2);
  return symbols.set(last);
}

}  // namespace dca
