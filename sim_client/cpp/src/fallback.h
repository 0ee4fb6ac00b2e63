// What the fallbacks share with the client and the tracker.
#pragma once

#include <cmath>

#include "dca/v1/scheduler.pb.h"

namespace dca {

inline constexpr char kFallbackPolicy[] = "fallback";

// In bits per RE, 3 dB from Shannon's limit.
inline double EfficiencyAt(double sinr_db) {
  return std::log2(1 + std::pow(10, (sinr_db - 3) / 10));
}

struct GrantRoom {
  int mcs_table, top_mcs, step_prbs, prbs, res_per_prb;
};

struct GrantSize {
  int prbs, mcs, tbs_bits;
};

// The highest that the efficiency supports, or 0.
int SupportedMcs(const GrantRoom& room, double efficiency);

// The fewest steps of PRBs that hold the bits at that MCS, and the legal MCS that is nearest to it.
// If none is legal, that is MCS 0.
GrantSize FittedGrant(const GrantRoom& room, double efficiency, double wanted_bits);

double MeanSnrDb(const v1::Cell& cell, const v1::Users& users, int n);

}  // namespace dca
