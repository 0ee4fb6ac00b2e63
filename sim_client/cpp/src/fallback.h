// What the fallbacks share with the client and the tracker.
#pragma once

#include "dca/v1/scheduler.pb.h"

namespace dca {

inline constexpr char kFallbackPolicy[] = "fallback";

double MeanSnrDb(const v1::Cell& cell, const v1::Users& users, int n);

}  // namespace dca
