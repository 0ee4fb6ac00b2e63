// An SRS as a gNB would estimate it. The stack's own gives an SINR, and no matrix.
#pragma once

#include <complex>
#include <random>
#include <string>
#include <vector>

#include "dca/v1/cell.pb.h"

namespace dca::lena {

// Comb 2 with 8 cyclic shifts: TS 38.211, section 6.4.1.4.2.
inline constexpr int kSrsPortsPerSymbol = 16;

struct Uplink {
  int prbs, ue_antennas, antennas;
  // [PRB, UE antenna, antenna]: the amplitude gain, with path loss and antenna patterns.
  std::vector<std::complex<double>> channel;
  double ue_power_dbm, noise_figure_db, subcarrier_hz;
};

// The UE spreads its power over its ports and the whole band. All but `ue` and `slot` is set.
v1::Srs Estimate(const Uplink& uplink, std::mt19937& random);

// For each slot of a pattern such as "DL|DL|DL|S|UL|", whether the downlink turns to the uplink at
// its end, so that its last downlink symbols can go to an SRS. In FDD none does.
std::vector<bool> TurningSlots(const std::string& pattern);

}  // namespace dca::lena
