#include "fallback.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "dca/client.h"
#include "transport_block.h"

namespace dca {
namespace {

std::uint32_t InWholeSteps(const v1::Cell& cell, std::uint64_t length) {
  const std::uint64_t step = std::max(1u, cell.frame_length_step());
  const std::uint64_t most = cell.has_max_frame_length()
                                 ? cell.max_frame_length()
                                 : std::numeric_limits<std::uint32_t>::max();
  return step * std::min((length + step - 1) / step, most / step);
}

}  // namespace

int SupportedMcs(const GrantRoom& room, double efficiency) {
  int mcs = room.top_mcs;
  while (mcs > 0 && McsOf(room.mcs_table, mcs).efficiency() > efficiency) --mcs;
  return mcs;
}

GrantSize FittedGrant(const GrantRoom& room, double efficiency, double wanted_bits) {
  const int supported = SupportedMcs(room, efficiency);
  int prbs = std::min(room.step_prbs, room.prbs);
  const auto size_at = [&](int mcs) {
    return GrantSize{prbs, mcs, BlockBits(McsOf(room.mcs_table, mcs), prbs, room.res_per_prb)};
  };
  const auto is_legal = [&](int mcs) {
    return Holds(McsOf(room.mcs_table, mcs), prbs * room.res_per_prb, size_at(mcs).tbs_bits);
  };
  while (prbs < room.prbs && (size_at(supported).tbs_bits < wanted_bits || !is_legal(supported))) {
    prbs = std::min(prbs + room.step_prbs, room.prbs);
  }
  for (int mcs = supported; mcs >= 0; --mcs) {
    if (is_legal(mcs)) return size_at(mcs);
  }
  for (int mcs = supported + 1; mcs <= room.top_mcs; ++mcs) {
    if (is_legal(mcs)) return size_at(mcs);
  }
  return size_at(0);
}

double MeanSnrDb(const v1::Cell& cell, const v1::Users& users, int n) {
  if (n < users.snr_db_size() && !std::isnan(users.snr_db(n))) return users.snr_db(n);
  return cell.has_snr_db() ? cell.snr_db() : 15;
}

v1::Decision LongestQueueAlone(const v1::ScheduleRequest& request) {
  const v1::Cell& cell = request.cell();
  const v1::Users& users = request.users();
  int chosen = -1;
  double most_need = 0;
  for (int n = 0; n < std::min(users.id_size(), users.queue_bits_size()); ++n) {
    const double need = users.queue_bits(n) * (n < users.priority_size() ? users.priority(n) : 1);
    if (need > most_need) {
      chosen = n;
      most_need = need;
    }
  }
  v1::Decision decision;
  if (chosen < 0) {
    decision.set_mode(v1::MODE_IDLE);
    decision.set_frame_length(InWholeSteps(cell, std::max(1u, cell.min_frame_length())));
    return decision;
  }
  const double rate = std::log2(1 + std::pow(10, MeanSnrDb(cell, users, chosen) / 10));
  decision.set_mode(v1::MODE_SINGLE_USER);
  decision.add_user_ids(users.id(chosen));
  decision.add_rate(cell.has_max_rate() ? std::min(rate, cell.max_rate()) : rate);
  decision.set_frame_length(InWholeSteps(
      cell, cell.has_single_user_frame_length() ? cell.single_user_frame_length() : 10));
  return decision;
}

}  // namespace dca
