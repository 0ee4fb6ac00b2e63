#include "srs.h"

#include <algorithm>
#include <cmath>
#include <sstream>

namespace dca::lena {
namespace {

constexpr int kSamplePrbs = 2;
constexpr double kThermalDbmPerHz = -174;
constexpr double kEstimationLossDb = 2;
constexpr double kMostSnrDb = 30;  // the transmitter's own distortion
constexpr double kLeastSnrDb = -30;

double Linear(double decibels) { return std::pow(10, decibels / 10); }

template <typename Values>
double MeanPower(const Values& values) {
  double power = 0;
  for (const auto& value : values) power += std::norm(value);
  return power / values.size();
}

// A sample is the mean over its PRBs, in units of its noise.
std::vector<std::complex<double>> Samples(const Uplink& uplink) {
  const int entries = uplink.ue_antennas * uplink.antennas;
  // Despreading gathers the energy of all a sample's subcarriers against the noise of one.
  const double sample_mw =
      Linear(uplink.ue_power_dbm) / uplink.ue_antennas * kSamplePrbs / uplink.prbs;
  const double noise_mw =
      Linear(kThermalDbmPerHz + uplink.noise_figure_db + kEstimationLossDb) * uplink.subcarrier_hz;
  std::vector<std::complex<double>> samples((uplink.prbs + kSamplePrbs - 1) / kSamplePrbs *
                                            entries);
  for (int prb = 0; prb < uplink.prbs; ++prb) {
    const int sample = prb / kSamplePrbs;
    const int prbs = std::min(kSamplePrbs, uplink.prbs - sample * kSamplePrbs);
    const double scale = std::sqrt(sample_mw / noise_mw) / prbs;
    for (int n = 0; n < entries; ++n) {
      samples[sample * entries + n] += scale * uplink.channel[prb * entries + n];
    }
  }
  return samples;
}

}  // namespace

v1::Srs Estimate(const Uplink& uplink, std::mt19937& random) {
  const std::vector<std::complex<double>> samples = Samples(uplink);
  const double scale = 1 / std::sqrt(1 + MeanPower(samples) / Linear(kMostSnrDb));
  std::normal_distribution<float> noise(0, std::sqrt(0.5));
  std::vector<std::complex<float>> heard;
  for (const std::complex<double>& sample : samples) {
    heard.push_back(std::complex<float>(scale * sample) +
                    std::complex<float>{noise(random), noise(random)});
  }
  v1::Srs srs;
  srs.set_channel(heard.data(), heard.size() * sizeof heard[0]);
  srs.set_prbs_per_sample(kSamplePrbs);
  // A gNB knows its noise floor, and measures the rest.
  srs.set_snr_db(10 * std::log10(std::max(MeanPower(heard) - 1, Linear(kLeastSnrDb))));
  return srs;
}

std::vector<bool> TurningSlots(const std::string& pattern) {
  std::vector<std::string> types;
  std::istringstream parts(pattern);
  for (std::string type; std::getline(parts, type, '|');) types.push_back(type);
  std::vector<bool> turns;
  for (std::size_t slot = 0; slot < types.size(); ++slot) {
    const bool is_before_uplink = types[slot] == "DL" && types[(slot + 1) % types.size()] == "UL";
    turns.push_back(types[slot] == "S" || types[slot] == "F" || is_before_uplink);
  }
  return turns;
}

}  // namespace dca::lena
