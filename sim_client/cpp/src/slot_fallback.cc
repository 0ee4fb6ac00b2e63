#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>
#include <vector>

#include "dca/client.h"
#include "fallback.h"
#include "transport_block.h"

namespace dca {
namespace {

// The request may not have been checked, so a column can have any length.
template <typename Column>
double EntryOr(const Column& column, int n, double otherwise) {
  return n < column.size() ? column.Get(n) : otherwise;
}

template <typename Key>
std::vector<int> Ranked(int count, Key key) {
  std::vector<int> order(count);
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return key(a) < key(b); });
  return order;
}

// Adds the user's grant, if it has anything that fits, and returns the blocks that it takes.
int Grant(const v1::ScheduleRequest& request, int n, int first, int free, v1::SlotDecision* to) {
  const v1::Slot& slot = request.slot();
  const v1::Users& users = request.users();
  const int table = slot.mcs_table() == 1 ? 1 : 2, top = TopMcs(table);
  const int symbols = std::min(slot.symbols(), 14u), all_groups = slot.dmrs_type() == 1 ? 2 : 3;
  const int first_symbol = slot.has_first_symbol() ? std::min(slot.first_symbol(), 2u) : 2;
  const int positions = std::min(slot.dmrs_positions(), 4u);
  const int dmrs = DmrsSymbols(first_symbol + symbols, positions - 1).count();
  const int cdm_groups = slot.data_beside_dmrs() ? 1 : all_groups;
  const int res_per_prb = 12 * symbols - dmrs * cdm_groups * 12 / all_groups;
  const int step = std::min<std::uint32_t>(slot.prb_step() ? slot.prb_step() : 4, free);
  const auto holds = [&](int mcs, int prbs, double bits) {
    return Holds(McsOf(table, mcs), prbs * res_per_prb, bits);
  };
  const double size_bits = EntryOr(users.retransmit_bits(), n, 0);
  const bool is_resent = size_bits > 0 && holds(top, free, size_bits);
  const double wanted_bits = is_resent ? size_bits : EntryOr(users.queue_bits(), n, 0);
  if (!(wanted_bits > 0)) return 0;
  const double sinr_db =
      MeanSnrDb(request.cell(), users, n) + std::min(EntryOr(users.sinr_offset_db(), n, 0), 0.0);
  const GrantRoom room{table, top, step, free, res_per_prb};
  auto [prbs, mcs, tbs_bits] = FittedGrant(room, EfficiencyAt(sinr_db), wanted_bits);
  if (is_resent) mcs = SupportedMcs(room, EfficiencyAt(sinr_db));
  while (is_resent && !holds(mcs, prbs, size_bits)) ++mcs;
  v1::Grants* grants = to->mutable_grants();
  grants->add_user_id(users.id(n));
  grants->add_first_prb(first);
  grants->add_prbs(prbs);
  grants->add_mcs(is_resent ? top + McsOf(table, mcs).modulation_bits / 2 : mcs);
  grants->add_tbs_bits(is_resent ? size_bits : tbs_bits);
  grants->add_dmrs_port(0);
  grants->add_dmrs_symbols(dmrs);
  grants->add_retransmission(is_resent);
  grants->add_sinr_db(sinr_db);
  grants->add_cdm_groups(cdm_groups);
  return prbs;
}

}  // namespace

v1::SlotDecision OneUserToABlock(const v1::ScheduleRequest& request) {
  const v1::Slot& slot = request.slot();
  const v1::Users& users = request.users();
  const auto is_waiting = [&](int n) { return EntryOr(users.retransmit_bits(), n, 0) > 0; };
  const auto rank = [&](int n) {
    const double need = n < users.served_rate_size() ? 1 / (users.served_rate(n) + 1e-9)
                                                     : EntryOr(users.queue_bits(), n, 0);
    return std::pair(!is_waiting(n), -need * EntryOr(users.priority(), n, 1));
  };
  const auto urgency = [&](int n) {
    const double age = EntryOr(users.channel_age(), n, NAN);
    return std::pair(!(is_waiting(n) || EntryOr(users.queue_bits(), n, 0) > 0),
                     std::isnan(age) ? -INFINITY : -age);
  };
  v1::SlotDecision decision;
  const int prbs = slot.symbols() >= 3 ? std::min(slot.prbs(), 275u) : 0;
  const std::int64_t most_grants = slot.has_max_grants() ? slot.max_grants() : 16;
  int first = 0;
  for (const int n : Ranked(users.id_size(), rank)) {
    if (first == prbs || decision.grants().user_id_size() >= most_grants) break;
    first += Grant(request, n, first, prbs - first, &decision);
  }
  for (const int n : Ranked(users.id_size(), urgency)) {
    if (std::uint32_t(decision.sound_user_ids_size()) == slot.soundings()) break;
    decision.add_sound_user_ids(users.id(n));
  }
  return decision;
}

}  // namespace dca
