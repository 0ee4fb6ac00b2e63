// What the fallbacks share with the client and the tracker.
#pragma once

#include <cmath>

#include "dca/v1/scheduler.pb.h"

namespace dca {

inline constexpr char kFallbackPolicy[] = "fallback";

// In bits per RE, 3 dB from Shannon's limit.
inline double EfficiencyAt(double sinr_db) { return std::log2(1 + std::pow(10, (sinr_db - 3) / 10)); }

double MeanSnrDb(const v1::Cell& cell, const v1::Users& users, int n);

}  // namespace dca
